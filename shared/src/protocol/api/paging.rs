//! The results that methods of every domain share: one page of a list, and the empty result.

replies! {
    /// The result of a method that has nothing to report.
    pub struct Done {}

    /// One page of a list.
    #[schemars(rename = "{T}Page")]
    pub struct Page<T> {
        pub items: Vec<T>,
        /// The `cursor` of the next page; null on the last.
        pub next: Option<String>,
    }
}

/// The parameters of a list method.
pub trait Paged {
    fn limit(&self) -> Option<u32>;
    fn cursor(&self) -> Option<&str>;
    fn seek(&mut self, limit: u32, cursor: Option<String>);
}

/// Implements `Paged` for parameter types that have the fields `limit` and `cursor`.
macro_rules! paged {
    ($($params:ty),*) => {$(
        impl $crate::api::Paged for $params {
            fn limit(&self) -> Option<u32> {
                self.limit
            }

            fn cursor(&self) -> Option<&str> {
                self.cursor.as_deref()
            }

            fn seek(&mut self, limit: u32, cursor: Option<String>) {
                (self.limit, self.cursor) = (Some(limit), cursor);
            }
        }
    )*};
}
