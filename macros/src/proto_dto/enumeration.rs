//! An enum that stands for a protobuf enum.

use proc_macro2::{Ident, TokenStream};
use syn::{DataEnum, Result};

use super::{Conversions, Dto, conditions, helper_options};

options! {
    pub struct VariantOptions {
        rename: Ident,
    }
}

pub(super) fn convert(dto: &Dto<'_>, data: &DataEnum) -> Result<Conversions> {
    let (Dto { wire, runtime, .. }, ty) = (dto, &dto.item.ident);
    let (mut reads, mut writes) = (TokenStream::new(), TokenStream::new());
    for variant in &data.variants {
        let (options, common) = helper_options::<VariantOptions>(&variant.attrs)?;
        if let Some(skip) = common.skip {
            refuse!(skip.name, "remove `skip`: every variant needs a number to be written as");
        }
        if !variant.fields.is_empty() {
            refuse!(
                variant.fields,
                "remove these fields, or convert a oneof with `from` and `into`: a protobuf enum has none"
            );
        }
        let (name, conditions) = (&variant.ident, conditions(&variant.attrs));
        let wire_name = options.rename.as_deref().unwrap_or(name);
        reads.extend(code!(#conditions #wire::#wire_name => ::core::result::Result::Ok(Self::#name),));
        writes.extend(code!(#conditions #ty::#name => #wire::#wire_name,));
    }
    let (refused, names) = (dto.skipped(), dto.skipped().iter().map(Ident::to_string));
    Ok(Conversions {
        read: code!(match __wire {
            #reads
            #(#wire::#refused => ::core::result::Result::Err(#runtime::refused_variant(#names)),)*
        }),
        write: code!(match __dto { #writes }),
    })
}
