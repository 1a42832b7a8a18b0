//! Keys that are looked up in borrowed form, and copied only to be stored.

use std::borrow::{Borrow, Cow};
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use super::{Impossible, Met, Unmet};

/// What a table stores as a key.
pub trait OwnedKey: Hash + Eq + Send + Sync + 'static {}

impl<K: Hash + Eq + Send + Sync + 'static> OwnedKey for K {}

/// A borrowed key. It hashes as its owned form does.
pub trait Lookup: Hash {
    type Owned: OwnedKey;

    fn matches(&self, stored: &Self::Owned) -> bool;
    fn to_key(&self) -> Self::Owned;
}

#[diagnostic::on_unimplemented(
    message = "derive `Clone, PartialEq, Eq, Hash` for `{Self}`, or keep it out of the key with `skip(..)` or `key = ..`",
    label = "this is part of the key",
    note = "a key is stored and shared between threads, so it must also be `Send + Sync + 'static`",
    note = "for a singleton, list the parameters that make its key in `keyed(..)`"
)]
pub trait KeyPart<'a, Bounds> {
    type Lookup;

    fn lookup(&'a self) -> Self::Lookup;
}

impl<'a, T: ?Sized + Hash + Eq + ToOwned<Owned: OwnedKey> + 'a> KeyPart<'a, Met> for T {
    type Lookup = Borrowed<'a, T>;

    #[inline]
    fn lookup(&'a self) -> Borrowed<'a, T> {
        Borrowed(self)
    }
}

impl<T: ?Sized + Impossible> KeyPart<'_, Unmet> for T {
    type Lookup = ();

    fn lookup(&self) {}
}

pub struct Borrowed<'a, T: ?Sized>(pub &'a T);

impl<T: ?Sized + Hash> Hash for Borrowed<'_, T> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<T: ?Sized + Hash + Eq + ToOwned<Owned: OwnedKey>> Lookup for Borrowed<'_, T> {
    type Owned = T::Owned;

    #[inline]
    fn matches(&self, stored: &T::Owned) -> bool {
        *self.0 == *stored.borrow()
    }

    #[inline]
    fn to_key(&self) -> T::Owned {
        self.0.to_owned()
    }
}

impl<L: Lookup> Lookup for Option<L> {
    type Owned = Option<L::Owned>;

    #[inline]
    fn matches(&self, stored: &Self::Owned) -> bool {
        match (self, stored) {
            (Some(part), Some(stored)) => part.matches(stored),
            (None, None) => true,
            _ => false,
        }
    }

    #[inline]
    fn to_key(&self) -> Self::Owned {
        self.as_ref().map(L::to_key)
    }
}

/// Calls a macro for each width of key. Generated code nests wider keys in tuples of these.
macro_rules! for_each_tuple {
    ($implement:ident) => {
        $implement!();
        $implement!(A 0 B 1);
        $implement!(A 0 B 1 C 2);
        $implement!(A 0 B 1 C 2 D 3);
        $implement!(A 0 B 1 C 2 D 3 E 4);
        $implement!(A 0 B 1 C 2 D 3 E 4 F 5);
        $implement!(A 0 B 1 C 2 D 3 E 4 F 5 G 6);
        $implement!(A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7);
    };
}

pub(crate) use for_each_tuple;

macro_rules! tuple {
    ($($part:ident $index:tt)*) => {
        #[allow(unused_variables, clippy::unused_unit)]
        impl<$($part: Lookup),*> Lookup for ($($part,)*) {
            type Owned = ($($part::Owned,)*);

            #[inline]
            fn matches(&self, stored: &Self::Owned) -> bool {
                true $(&& self.$index.matches(&stored.$index))*
            }

            #[inline]
            fn to_key(&self) -> Self::Owned {
                ($(self.$index.to_key(),)*)
            }
        }
    };
}

for_each_tuple!(tuple);

/// `key_part(&value).borrowed()` looks through a reference, so that a `&str` is stored as a `String`.
#[inline]
pub fn key_part<T: ?Sized>(value: &T) -> Indirect<'_, T> {
    Indirect(Optional(Direct(value)))
}

pub struct Indirect<'a, T: ?Sized>(Optional<'a, T>);
pub struct Optional<'a, T: ?Sized>(Direct<'a, T>);
pub struct Direct<'a, T: ?Sized>(&'a T);

pub trait Reference: Deref {}

impl<T: ?Sized> Reference for &T {}
impl<T: ?Sized> Reference for &mut T {}
impl<T: ?Sized + ToOwned> Reference for Cow<'_, T> {}

impl<'a, R: Reference> Indirect<'a, R> {
    #[inline]
    pub fn borrowed<L, Bounds>(&self) -> L
    where
        R::Target: KeyPart<'a, Bounds, Lookup = L>,
    {
        R::Target::lookup(self.0.0.0)
    }
}

impl<'a, T: ?Sized> Optional<'a, Option<&T>> {
    #[inline]
    pub fn borrowed<L, Bounds>(&self) -> Option<L>
    where
        T: KeyPart<'a, Bounds, Lookup = L>,
    {
        self.0.0.map(T::lookup)
    }
}

impl<'a, T: ?Sized> Direct<'a, T> {
    #[inline]
    pub fn borrowed<L, Bounds>(&self) -> L
    where
        T: KeyPart<'a, Bounds, Lookup = L>,
    {
        self.0.lookup()
    }
}

super::fall_back!(Indirect => Optional);
super::fall_back!(Optional => Direct);

/// `whole_or_field(&wrapper, &field).chosen()` is the wrapper if that can be a key, and else its field.
#[inline]
pub fn whole_or_field<'a, W, F>(whole: &'a W, field: &'a F) -> Whole<'a, W, F> {
    Whole(Field(field), whole)
}

pub struct Whole<'a, W, F>(Field<'a, F>, &'a W);
pub struct Field<'a, F>(&'a F);

impl<'a, W: Clone + OwnedKey, F> Whole<'a, W, F> {
    #[inline]
    pub fn chosen(&self) -> &'a W {
        self.1
    }
}

impl<'a, F> Field<'a, F> {
    #[inline]
    pub fn chosen(&self) -> &'a F {
        self.0
    }
}

super::fall_back!([W, F] Whole<'a, W, F> => Field<'a, F>);
