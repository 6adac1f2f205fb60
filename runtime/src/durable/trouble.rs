//! What can be wrong with a state folder, and how it is told.

use crate::base::Error;
use std::fmt::Display;
use std::io::ErrorKind;
use std::path::Path;

/// What is wrong with a folder, without its path.
pub enum Trouble {
    Database(redb::Error),
    Damage(String),
    Said(String),
    Other(Error),
}

impl<E: Into<redb::Error>> From<E> for Trouble {
    fn from(error: E) -> Trouble {
        Trouble::Database(error.into())
    }
}

/// The version of redb's own format that the file has, if that is why it does not open.
fn foreign_version(error: &redb::Error) -> Option<u8> {
    match error {
        redb::Error::UpgradeRequired(older) => Some(*older),
        // redb has no variant for a newer one.
        redb::Error::Corrupted(why) if why.starts_with("Expected file format version") => {
            why.rsplit(' ').next()?.parse().ok()
        }
        _ => None,
    }
}

impl Trouble {
    pub fn damage(why: impl Display) -> Trouble {
        Trouble::Damage(why.to_string())
    }

    pub fn at(self, path: &Path, doing: &str) -> Error {
        let message = match self {
            Trouble::Other(error) => return error,
            Trouble::Database(why) if let Some(version) = foreign_version(&why) => format!(
                "rows.redb has version {version} of redb's file format, which this release does not read; \
                 open it with the release that wrote it"
            ),
            Trouble::Database(redb::Error::Io(why))
                if !matches!(why.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) =>
            {
                why.to_string()
            }
            Trouble::Database(why) => return Trouble::damage(why).at(path, doing),
            Trouble::Damage(why) => format!("it is damaged ({why}); restore the whole folder from a copy"),
            Trouble::Said(message) => message,
        };
        Error::Folder(format!("cannot {doing} the state folder {}: {message}", path.display()))
    }
}
