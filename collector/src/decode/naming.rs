//! An operation's name: the method and route where there is one, else the span's name with its ids folded.

use trimtab_graph::{Name, OperationId};

use super::{Attribute, SpanFields};

/// Longer names are cut.
const MAX_NAME_BYTES: usize = 256;

const METHODS: [&str; 9] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE"];

/// It stays bytes, so that only a name that is new has to be checked for being text.
pub(super) fn bounded(name: &[u8]) -> &[u8] {
    let mut end = name.len().min(MAX_NAME_BYTES);
    let inside_character = |at: usize| name.get(at).is_some_and(|byte| byte & 0xc0 == 0x80);
    while end > 0 && inside_character(end) {
        end -= 1;
    }
    &name[..end]
}

pub(super) fn text(name: &[u8]) -> Name {
    String::from_utf8_lossy(name).into()
}

/// The HTTP method that a name such as `GET /cart` starts with.
pub(super) fn leading_method(name: &[u8]) -> Option<&'static str> {
    let word = name.split(|&b| b == b' ').next()?;
    METHODS.into_iter().find(|method| word.eq_ignore_ascii_case(method.as_bytes()))
}

/// From its attributes, or else from its name.
pub(super) fn method<'a>(span_fields: &SpanFields<'a>) -> Option<&'a [u8]> {
    match span_fields.get(Attribute::Method) {
        [] => leading_method(span_fields.name).map(str::as_bytes),
        method => Some(bounded(method)),
    }
}

/// A 404 that is named after its path. A stranger chose that path, so it must not name an operation.
pub(super) fn is_unrouted_path(span_fields: &SpanFields<'_>) -> bool {
    span_fields.get(Attribute::Status) == b"404"
        && span_fields.get(Attribute::Route).is_empty()
        && span_fields.name.contains(&b'/')
}

pub(super) fn write_operation(span_fields: &SpanFields<'_>, out: &mut Vec<u8>) {
    out.clear();
    let route = span_fields.get(Attribute::Route);
    if is_unrouted_path(span_fields) {
        out.extend(method(span_fields).unwrap_or(b"HTTP"));
    } else if route.is_empty() {
        fold_ids(bounded(span_fields.name), out);
    } else {
        out.extend(method(span_fields).unwrap_or_default());
        if !out.is_empty() {
            out.push(b' ');
        }
        out.extend(bounded(route));
    }
    if out.is_empty() {
        out.extend(b"(unnamed)");
    } else if out == OperationId::ANY.as_bytes() {
        // That name stands for a whole service.
        out.insert(0, b'/');
    }
}

fn fold_ids(name: &[u8], out: &mut Vec<u8>) {
    if !name.iter().any(|&b| b.is_ascii_digit() || b == b'?' || b == b'@') {
        return out.extend(name);
    }
    let name = &*String::from_utf8_lossy(name);
    let name = match name.split_once('?') {
        Some((path, _query)) if path.contains('/') => path,
        _ => name,
    };
    const SEPARATORS: [char; 4] = ['/', ' ', '=', '#'];
    for piece in name.split_inclusive(SEPARATORS) {
        let word = piece.trim_end_matches(SEPARATORS);
        // `8412.json` is an id with an ending; `10.0.0.1` and `1.1` are not.
        let stem = match word.rsplit_once('.') {
            Some((stem, ending)) if !word.contains('@') && ending.bytes().all(|b| b.is_ascii_alphabetic()) => stem,
            _ => word,
        };
        if is_id(stem.as_bytes()) {
            out.extend(b"{id}");
            out.extend(&piece.as_bytes()[stem.len()..]);
        } else {
            out.extend(piece.as_bytes());
        }
    }
}

/// Numbers, UUIDs, hashes, `order-8412`, random codes and e-mail addresses; but not `v2`, `oauth2` or `sha256`.
fn is_id(word: &[u8]) -> bool {
    let all = |test: fn(&u8) -> bool| word.iter().all(|b| test(b) || matches!(b, b'-' | b'_'));
    if word.iter().skip(1).any(|&b| b == b'@') && word.contains(&b'.') {
        return true;
    }
    if !word.iter().any(u8::is_ascii_digit) || !all(u8::is_ascii_alphanumeric) {
        return false;
    }
    let numbers = || word.split(|b| !b.is_ascii_digit()).filter(|run| !run.is_empty());
    let one_case = !word.iter().any(u8::is_ascii_lowercase) || !word.iter().any(u8::is_ascii_uppercase);
    let unbroken = word.iter().all(u8::is_ascii_alphanumeric);
    all(u8::is_ascii_digit)
        || numbers().any(|run| run.len() >= 4)
        || (word.len() >= 8 && all(u8::is_ascii_hexdigit))
        || (word.len() >= 8 && unbroken && !word.iter().any(u8::is_ascii_lowercase))
        || (word.len() >= 8 && numbers().count() >= if one_case && unbroken { 2 } else { 3 })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn folded(name: &str) -> String {
        let mut out = Vec::new();
        write_operation(&SpanFields { name: name.as_bytes(), ..SpanFields::default() }, &mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn ids_fold() {
        for id in ["7", "3f2b8c1e-9d4a-4f6b-a1c2-0e5d7a9b3c4f", "507f1f77bcf86cd7", "9SIQT8TOJO", "ord-8412", "a@b.org"]
        {
            assert_eq!(folded(&format!("GET /users/{id}/cart?page=2")), "GET /users/{id}/cart");
        }
        assert_eq!(folded("GET /img/12.png"), "GET /img/{id}.png");
        assert_eq!(folded("process order 8412"), "process order {id}");
    }

    #[test]
    fn words_with_digits_stay() {
        for name in ["GET /api/v2/oauth2/sha256", "shop.v1.Cart/GetV2Items", "HTTP/1.1", "localhost:10000", "注文 一覧"]
        {
            assert_eq!(folded(name), name);
        }
    }

    #[test]
    fn a_long_name_is_cut_between_characters() {
        assert_eq!(folded(&"注".repeat(1000)), "注".repeat(85));
    }
}
