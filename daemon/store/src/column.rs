//! How each Rust type is kept in a column.

use std::collections::BTreeSet;

use bursar_shared::{
    agent_key::PublicKey,
    api::{AlarmKind, ChannelKind, GrantStatus, GrantUse, Severity, Via},
    names::{
        self, AlarmId, Glob, GrantId, Name, Namespace, Note, Project, SecretPath, Subject, TokenId,
    },
    time::Time,
};
use rusqlite::types::{ToSqlOutput, Value, ValueRef};
use serde::{Serialize, de::DeserializeOwned};

/// rusqlite's own traits cannot be implemented here for the shared crate's types.
pub trait Column {
    fn to_cell(&self) -> ToSqlOutput<'_>;

    /// `None` if the cell does not hold a valid value of the type.
    fn from_cell(cell: ValueRef<'_>) -> Option<Self>
    where
        Self: Sized;
}

pub fn value_of<'a>(cell: &'a ToSqlOutput<'_>) -> ValueRef<'a> {
    match cell {
        ToSqlOutput::Borrowed(value) => *value,
        ToSqlOutput::Owned(value) => value.into(),
        _ => ValueRef::Null,
    }
}

macro_rules! columns {
    ($($($type:ty),+: |$value:ident| $to:expr, |$cell:ident| $from:expr;)*) => {$($(
        impl Column for $type {
            fn to_cell(&self) -> ToSqlOutput<'_> {
                let $value = self;
                $to.into()
            }

            fn from_cell($cell: ValueRef<'_>) -> Option<Self> {
                $from
            }
        }
    )+)*};
}

columns! {
    u8, u16, u32: |number| i64::from(*number), |cell| cell.as_i64().ok()?.try_into().ok();
    i64: |number| *number, |cell| cell.as_i64().ok();
    u64, usize:
        |number| i64::try_from(*number).unwrap_or(i64::MAX), |cell| cell.as_i64().ok()?.try_into().ok();
    bool: |flag| i64::from(*flag), |cell| Some(cell.as_i64().ok()? != 0);
    Time: |time| time.millis(), |cell| cell.as_i64().ok().map(Time::from_millis);
    Vec<u8>: |bytes| bytes.as_slice(), |cell| cell.as_blob().ok().map(<[u8]>::to_vec);
    [u8; 8], [u8; 16], [u8; 32]: |bytes| bytes.as_slice(), |cell| cell.as_blob().ok()?.try_into().ok();
    PublicKey: |key| key.as_bytes().as_slice(), |cell| Column::from_cell(cell).map(PublicKey::from_bytes);
    String, SecretPath, Namespace, Subject, Name, Project, GrantId, AlarmId, TokenId, Glob, Note,
    AlarmKind, ChannelKind, GrantStatus, GrantUse, Severity, bursar_shared::api::TokenKind:
        |text| text.as_str(), |cell| cell.as_str().ok()?.parse().ok();
    Via: |via| via.to_string(), |cell| cell.as_str().ok()?.parse().ok();
    BTreeSet<SecretPath>:
        |paths| names::join(paths, " "),
        |cell| cell.as_str().ok()?.split_whitespace().map(|path| path.parse().ok()).collect();
}

/// A list of values for the `?` marks of a statement.
pub type SqlParams<'a> = &'a [&'a dyn Column];

impl Column for &str {
    fn to_cell(&self) -> ToSqlOutput<'_> {
        (*self).into()
    }

    fn from_cell(_: ValueRef<'_>) -> Option<Self> {
        None
    }
}

impl Column for Value {
    fn to_cell(&self) -> ToSqlOutput<'_> {
        ToSqlOutput::Borrowed(self.into())
    }

    fn from_cell(cell: ValueRef<'_>) -> Option<Self> {
        Some(match cell {
            ValueRef::Null => Self::Null,
            ValueRef::Integer(number) => Self::Integer(number),
            ValueRef::Real(number) => Self::Real(number),
            ValueRef::Text(_) => Self::Text(cell.as_str().ok()?.into()),
            ValueRef::Blob(bytes) => Self::Blob(bytes.into()),
        })
    }
}

impl<T: Column> Column for Option<T> {
    fn to_cell(&self) -> ToSqlOutput<'_> {
        self.as_ref().map_or(ToSqlOutput::Owned(Value::Null), T::to_cell)
    }

    fn from_cell(cell: ValueRef<'_>) -> Option<Self> {
        if cell == ValueRef::Null { Some(None) } else { T::from_cell(cell).map(Some) }
    }
}

/// A value that no query looks inside, kept as JSON text.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Json<T>(pub T);

impl<T: Serialize + DeserializeOwned> Column for Json<T> {
    fn to_cell(&self) -> ToSqlOutput<'_> {
        // If encoding ever fails, the column's constraint refuses the null.
        ToSqlOutput::Owned(serde_json::to_string(&self.0).map_or(Value::Null, Value::Text))
    }

    fn from_cell(cell: ValueRef<'_>) -> Option<Self> {
        serde_json::from_str(cell.as_str().ok()?).ok().map(Self)
    }
}

/// A tuple of columns.
pub trait FromRow: Sized {
    fn from_row(row: &rusqlite::Row<'_>) -> Option<Self>;
}

macro_rules! tuples {
    ($(($($type:ident $index:literal),+))*) => {$(
        impl<$($type: Column),+> FromRow for ($($type,)+) {
            fn from_row(row: &rusqlite::Row<'_>) -> Option<Self> {
                Some(($($type::from_cell(row.get_ref($index).ok()?)?,)+))
            }
        }
    )*};
}

tuples! {
    (A 0) (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) (A 0, B 1, C 2, D 3, E 4) (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
}
