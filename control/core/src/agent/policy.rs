//! The names of the policies.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, de::Error};

macro_rules! make_policy {
    ($($name:ident: $(#[$mark:meta])? $variant:ident, $doc:literal
        $(, settings: $settings:ident)? $(, status: $status:ident)?;)*) => {
        /// The controller that sets the limits.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
        #[serde(rename_all = "lowercase")]
        pub enum Policy {
            $(#[doc = $doc] $(#[$mark])? $variant,)*
        }

        impl Policy {
            /// Every policy.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name on the command line.
            pub fn name(self) -> &'static str {
                [$(stringify!($name)),*][self as usize]
            }
        }
    };
}
super::list::with_policies!(make_policy);

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl<'de> Deserialize<'de> for Policy {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(D::Error::custom)
    }
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL
            .iter()
            .copied()
            .find(|policy| policy.name().eq_ignore_ascii_case(name.trim()))
            .ok_or_else(|| {
                let names: Vec<_> = Self::ALL.iter().map(|policy| policy.name()).collect();
                format!(
                    "there is no policy {name:?}: choose one of {}",
                    names.join(", ")
                )
            })
    }
}
