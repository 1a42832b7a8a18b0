//! How the registry and a handle find a cache.
//!
//! A handle is a second function, and a macro can't tell whether the first should call it as
//! `name()` or `Self::name()`. So the two share no static. They recognise each other by the type
//! names of closures written in them, which spell out the module, the impl and its generic arguments.
//! This only chooses which caches a handle acts on. What a call is served never depends on it.

/// The instantiation of a function that a handle stands for.
#[derive(Debug, Clone, Copy)]
pub struct Family {
    handle: &'static str,
    /// The module or the impl.
    owner: &'static str,
    /// The function's own generic arguments, without their brackets.
    arguments: &'static str,
}

impl Family {
    pub fn of<Tag>(_: Tag, handle: &'static str) -> Self {
        Self::parse(std::any::type_name::<Tag>(), handle)
    }

    fn parse(tag: &'static str, handle: &'static str) -> Self {
        let path = function_path(tag);
        let last_separator = top_level(path).filter(|&index| path[index..].starts_with("::")).last();
        let (owner, function) = path.split_at(last_separator.unwrap_or(0));
        let arguments = function.split_once('<').and_then(|(_, rest)| rest.strip_suffix('>')).unwrap_or_default();
        Self { handle, owner, arguments }
    }

    /// A function's `impl Trait` parameters add arguments at the end, which its handle lacks.
    fn includes(&self, function: &Self) -> bool {
        let arguments =
            |family: &Self| family.arguments.split(", ").filter(|part| !part.is_empty() && !part.starts_with('\''));
        self.handle == function.handle
            && self.owner == function.owner
            && arguments(self).eq(arguments(function).take(arguments(self).count()))
    }
}

pub struct Identity {
    pub(crate) name: String,
    family: Option<Family>,
}

impl Identity {
    pub(super) fn new(tag: &'static str, name: Option<&'static str>, handle: Option<&'static str>) -> Self {
        let name = name.map_or_else(|| without_generic_arguments(function_path(tag)), str::to_owned);
        Self { name, family: handle.map(|handle| Family::parse(tag, handle)) }
    }

    pub(crate) fn is_in(&self, handle: &Family) -> bool {
        self.family.is_some_and(|function| handle.includes(&function))
    }
}

fn function_path(tag: &str) -> &str {
    tag.trim_end_matches("::{{closure}}")
}

/// Whether the closure named `tag` is in a generic function or impl.
#[cfg(feature = "redis")]
pub(crate) fn is_generic(tag: &str) -> bool {
    let path = function_path(tag).replace("<'_>", "");
    without_generic_arguments(&path) != path
}

/// The positions that are outside all angle brackets.
fn top_level(path: &str) -> impl Iterator<Item = usize> {
    let mut depth = 0_usize;
    path.char_indices().filter_map(move |(index, character)| {
        depth = depth_after(depth, &path[..index], character);
        (depth == 0).then_some(index)
    })
}

fn depth_after(depth: usize, before: &str, character: char) -> usize {
    match character {
        '<' => depth + 1,
        '>' if !before.ends_with('-') => depth.saturating_sub(1),
        _ => depth,
    }
}

/// `<Repo<u8> as Store>::get<T>` becomes `<Repo as Store>::get`.
fn without_generic_arguments(path: &str) -> String {
    let (mut kept, mut depth) = (String::new(), 0);
    for (index, character) in path.char_indices() {
        let before = &path[..index];
        if depth > 0 || (character == '<' && before.ends_with(|c: char| c.is_alphanumeric() || c == '_')) {
            depth = depth_after(depth, before, character);
        } else {
            kept.push(character);
        }
    }
    kept
}
