//! Gives a guest of a system file other `args`.
//!
//! An unmodified guest's `args` are built into its image as it is loaded, so it is the file's text
//! that changes, and not the loaded system.

use toml::de::{DeTable, DeValue};

/// The valid system file `text`, with `args` for the guest of that `name`.
pub fn with_args(text: &str, name: &str, args: &str) -> Option<String> {
    let system = DeTable::parse(text).ok()?.into_inner();
    let lists = system.values().filter_map(|value| value.get_ref().as_array());
    let is_it = |guest: &&DeTable| {
        value_of(guest, "name").and_then(|it| it.get_ref().as_str()) == Some(name)
    };
    let guest =
        lists.flat_map(|list| list.iter()).filter_map(|it| it.get_ref().as_table()).find(is_it)?;

    let (mut text, args) = (text.to_owned(), toml::Value::from(args));
    if let Some(old) = value_of(guest, "args") {
        text.replace_range(old.span(), &args.to_string());
    } else {
        // A table in braces has commas between its keys, where any other has line ends.
        let after_name = value_of(guest, "name")?.span().end;
        let with = |between| {
            format!("{}{between}args = {args}{}", &text[..after_name], &text[after_name..])
        };
        text = [with("\n"), with(", ")].into_iter().find(|it| DeTable::parse(it).is_ok())?;
    }
    Some(text)
}

/// Keys may have any letter case.
fn value_of<'a>(table: &'a DeTable, key: &str) -> Option<&'a toml::Spanned<DeValue<'a>>> {
    table.iter().find(|(typed, _)| typed.get_ref().eq_ignore_ascii_case(key)).map(|(_, it)| it)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::system::System;

    #[test]
    fn only_that_guests_args_change_however_the_file_is_written() {
        const SECRET: &str = "a\"b'\\\n[[guest]] # é";
        const A: &str = "name = 'a'\nimage = 'builtin:hello'\nargs = 'mine'";
        for text in [
            format!("[[guest]]\n{A}\n[[guest]]\nname = 'b' # b\nimage = 'builtin:hello'"),
            format!("[[guest]]\n{A}\n[[GUEST]]\nARGS = 'old'\nName = 'b'\nimage = 'builtin:os'"),
            format!("guest = [{{{}}}, {{name = 'b', image = 'builtin:os'}}]", A.replace('\n', ",")),
        ] {
            let changed = with_args(&text, "b", SECRET).unwrap();
            let system = System::parse("system.toml", &changed, Path::new("")).unwrap();
            let args: Vec<_> = system.guests.iter().map(|guest| &guest.args).collect();
            assert_eq!(args, ["mine", SECRET]);
        }
    }
}
