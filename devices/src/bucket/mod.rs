//! What the engine asks of an object store.

#[cfg(feature = "s3")]
mod s3;
mod settings;
mod url;

use std::io;
use std::ops::Range;
use std::sync::Arc;

pub use self::settings::BucketSettings;
pub use self::url::BucketUrl;

/// The objects under one prefix of a bucket. Names are relative to it.
///
/// The service must guarantee that:
///
/// 1. An object appears whole or not at all, and is durable once its write has returned.
/// 2. Reads and listings see every write and deletion that has returned.
///
/// A write or a deletion that failed may still take effect, at any later time. So the caller never
/// gives one name two contents, and never writes a name that it has tried to delete.
pub trait Bucket: Send + Sync {
    /// Where the objects are.
    fn url(&self) -> &BucketUrl;

    /// Makes one request for each range, with all of them in flight together.
    ///
    /// A missing object gives [`io::ErrorKind::NotFound`], and one that ends before its range
    /// [`io::ErrorKind::UnexpectedEof`].
    fn read(&self, requests: &[ObjectRange]) -> Vec<io::Result<Vec<u8>>>;

    /// Stores an object.
    fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()>;

    /// Deletes objects. One that does not exist is no error.
    fn delete(&self, names: &[String]) -> io::Result<()>;

    /// Lists the first page of the objects whose names start with `start`, or the page `next`.
    fn list(&self, start: &str, next: Option<PageToken>) -> io::Result<Page>;
}

/// One read of a [`Bucket`].
#[derive(Clone, Debug)]
pub struct ObjectRange {
    /// The object.
    pub name: String,
    /// The bytes of it, which are one or more.
    pub range: Range<u64>,
}

/// A part of a listing. It can be empty without being the last.
#[derive(Clone, Debug, Default)]
pub struct Page {
    /// The name and the size of each object.
    pub objects: Vec<(String, u64)>,
    /// `None` on the last page.
    pub next: Option<PageToken>,
}

/// Where a listing goes on.
#[derive(Clone, Debug)]
pub struct PageToken(pub(crate) String);

/// Prepares to talk to a bucket, without making a request.
///
/// Fails with [`io::ErrorKind::InvalidInput`] if the settings cannot work, and with
/// [`io::ErrorKind::Unsupported`] in a build without the `s3` feature.
pub fn open_bucket(url: &BucketUrl, settings: &BucketSettings) -> io::Result<Arc<dyn Bucket>> {
    #[cfg(feature = "s3")]
    return Ok(Arc::new(s3::S3Bucket::new(url, settings)?));
    #[cfg(not(feature = "s3"))]
    {
        let _ = (url, settings);
        let problem = "this build cannot use S3; build it with the `s3` cargo feature";
        Err(io::Error::new(io::ErrorKind::Unsupported, problem))
    }
}
