//! Numbers and switches as people write them in Compose files: in quotes, and as `yes` or `no`.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, Deserializer, Visitor};

/// A value that can be read from the text of any scalar.
pub trait Scalar: Sized {
    const EXPECTED: &str;

    fn from_text(text: &str) -> Option<Self>;

    /// What `null` stands for, if anything.
    fn null() -> Option<Self> {
        None
    }
}

impl Scalar for f64 {
    const EXPECTED: &str = "a number, such as 0.5";

    fn from_text(text: &str) -> Option<Self> {
        text.parse().ok()
    }
}

impl Scalar for u16 {
    const EXPECTED: &str = "a whole number, such as 1";

    fn from_text(text: &str) -> Option<Self> {
        text.parse().ok()
    }
}

impl Scalar for bool {
    const EXPECTED: &str = "true or false";

    fn from_text(text: &str) -> Option<Self> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Some(true),
            "false" | "no" | "off" | "0" => Some(false),
            _ => None,
        }
    }
}

impl<T: Scalar> Scalar for Option<T> {
    const EXPECTED: &str = T::EXPECTED;

    fn from_text(text: &str) -> Option<Self> {
        T::from_text(text).map(Some)
    }

    fn null() -> Option<Self> {
        Some(None)
    }
}

/// For `#[serde(deserialize_with)]`.
pub fn read<'de, D: Deserializer<'de>, T: Scalar>(deserializer: D) -> Result<T, D::Error> {
    deserializer.deserialize_any(AnyScalar(PhantomData))
}

struct AnyScalar<T>(PhantomData<T>);

impl<T: Scalar> Visitor<'_> for AnyScalar<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(T::EXPECTED)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        T::from_text(text.trim()).ok_or_else(|| E::custom(format!("{text:?} is not {}", T::EXPECTED)))
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_unit<E: de::Error>(self) -> Result<T, E> {
        T::null().ok_or_else(|| E::invalid_type(de::Unexpected::Other("nothing"), &self))
    }
}
