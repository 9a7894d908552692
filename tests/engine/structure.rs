//! The rules that keep the engine's source easy to follow. See `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use syn::visit::{self, Visit};

/// What one file says outside its tests.
#[derive(Default)]
struct Source {
    /// The name after `crate::` in each path.
    imports: BTreeSet<String>,
    types: Vec<String>,
    /// The types that it gives methods of their own.
    implemented: Vec<String>,
    /// For `use module::name`, the module of each name.
    exports: BTreeMap<String, String>,
    /// How many modules deep it is.
    depth: usize,
}

impl Source {
    fn note_path(&mut self, path: &[String]) {
        let ups = path.iter().take_while(|name| *name == "super").count();
        let from_root = if path[0] == "crate" { 1 } else { ups };
        if path[0] == "crate" || (ups > 0 && ups == self.depth) {
            self.imports.extend(path.get(from_root).cloned());
        }
    }

    fn note_use(&mut self, mut path: Vec<String>, tree: &syn::UseTree) {
        match tree {
            syn::UseTree::Path(step) => {
                path.push(step.ident.to_string());
                self.note_use(path, &step.tree);
            }
            syn::UseTree::Group(group) => {
                group.items.iter().for_each(|item| self.note_use(path.clone(), item));
            }
            syn::UseTree::Name(syn::UseName { ident })
            | syn::UseTree::Rename(syn::UseRename { ident, .. }) => {
                path.push(ident.to_string());
                self.exports.insert(ident.to_string(), path[0].clone());
                self.note_path(&path);
            }
            syn::UseTree::Glob(_) => self.note_path(&path),
        }
    }
}

impl Visit<'_> for Source {
    fn visit_item(&mut self, item: &syn::Item) {
        match item {
            syn::Item::Mod(module) if module.ident == "tests" => return,
            syn::Item::Use(import) => self.note_use(Vec::new(), &import.tree),
            syn::Item::Struct(syn::ItemStruct { ident, .. })
            | syn::Item::Enum(syn::ItemEnum { ident, .. })
            | syn::Item::Trait(syn::ItemTrait { ident, .. })
            | syn::Item::Type(syn::ItemType { ident, .. }) => self.types.push(ident.to_string()),
            syn::Item::Impl(syn::ItemImpl { trait_: None, self_ty, .. }) => {
                if let syn::Type::Path(name) = &**self_ty {
                    self.implemented
                        .extend(name.path.segments.last().map(|it| it.ident.to_string()));
                }
            }
            // Such a macro defines a type for each name that it is given.
            syn::Item::Macro(call) if call.mac.path.is_ident("numbers") => {
                self.types.extend(
                    call.mac
                        .tokens
                        .clone()
                        .into_iter()
                        .map(|it| it.to_string())
                        .filter(|token| token.starts_with(char::is_uppercase)),
                );
            }
            _ => {}
        }
        visit::visit_item(self, item);
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        self.note_path(&Vec::from_iter(path.segments.iter().map(|it| it.ident.to_string())));
        visit::visit_path(self, path);
    }
}

/// By path from `engine/src`.
fn sources() -> BTreeMap<PathBuf, Source> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../engine/src");
    let (mut sources, mut unread) = (BTreeMap::new(), vec![root.clone()]);
    while let Some(path) = unread.pop() {
        if path.is_dir() {
            unread.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if !path.ends_with("tests.rs") {
            let name = path.strip_prefix(&root).unwrap().to_owned();
            let depth = name.iter().count() - usize::from(name.ends_with("mod.rs"));
            let mut source = Source { depth, ..Source::default() };
            source.visit_file(&syn::parse_file(&std::fs::read_to_string(path).unwrap()).unwrap());
            sources.insert(name, source);
        }
    }
    assert!(sources.len() > 100);
    sources
}

#[test]
fn the_top_level_modules_import_one_another_without_a_cycle() {
    let mut sources = sources();
    let root = sources.remove(Path::new("lib.rs")).unwrap();
    let mut imports = BTreeMap::<String, BTreeSet<String>>::new();
    for (path, source) in sources {
        let module = path.with_extension("").iter().next().unwrap().display().to_string();
        let homes = source.imports.iter().map(|name| root.exports.get(name).unwrap_or(name));
        let others: Vec<_> = homes.filter(|home| **home != module).cloned().collect();
        imports.entry(module).or_default().extend(others);
    }
    assert!(imports["api"].contains("store") && imports["store"].contains("types"));
    // Whatever is left, once those at the top and at the bottom are peeled off, is in a cycle.
    let is_at_an_end = |imports: &BTreeMap<String, BTreeSet<String>>, module: &String| {
        !imports[module].iter().any(|other| imports.contains_key(other))
            || !imports.values().any(|others| others.contains(module))
    };
    while let Some(module) = imports.keys().find(|it| is_at_an_end(&imports, it)).cloned() {
        imports.remove(&module);
    }
    assert!(imports.is_empty(), "these modules are in a cycle: {imports:#?}");
}

#[test]
fn the_methods_of_a_type_are_in_the_file_that_defines_it() {
    for (path, Source { types, implemented, .. }) in sources() {
        let strays: Vec<_> = implemented.iter().filter(|name| !types.contains(name)).collect();
        assert!(strays.is_empty(), "{} has methods of {strays:?}", path.display());
    }
}

#[test]
fn no_two_types_share_a_name() {
    let mut homes = BTreeMap::new();
    for (path, source) in sources() {
        for name in source.types {
            let other = homes.insert(name.clone(), path.clone());
            assert!(other.is_none(), "{name} is in {} and in {other:?}", path.display());
        }
    }
}
