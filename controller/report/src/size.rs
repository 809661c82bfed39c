//! Sizes as people write them.

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("write a size of 1KiB or more, such as 64MiB")]
pub struct InvalidSize;

/// Units are powers of 1024 however they are spelt, as in Docker.
pub fn size(text: &str) -> Result<usize, InvalidSize> {
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match unit {
        "" | "b" => Some(0),
        "k" | "kb" | "kib" => Some(10),
        "m" | "mb" | "mib" => Some(20),
        "g" | "gb" | "gib" => Some(30),
        _ => None,
    };
    let bytes = shift.zip(number.trim().parse::<f64>().ok()).map(|(shift, number)| number * f64::from(1 << shift));
    bytes.filter(|bytes| *bytes >= 1024.0).map(|bytes| bytes as usize).ok_or(InvalidSize)
}

#[cfg(test)]
mod tests {
    use super::size;

    #[test]
    fn sizes_are_read_as_docker_reads_them() {
        for (text, bytes) in [("4096", 4096), ("64MiB", 64 << 20), ("64 mb", 64 << 20), ("1.5g", 3 << 29)] {
            assert_eq!(size(text), Ok(bytes));
        }
        for text in ["", "64", "-1MiB", "MiB", "inf", "3 bushels"] {
            assert!(size(text).is_err(), "{text}");
        }
    }
}
