//! A bucket on S3, or on a service that speaks its protocol.

mod client;
mod configuration;
mod failure;

use std::io;
use std::sync::mpsc;

use futures_util::{StreamExt, future, stream};
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutPayload};
use tokio::runtime::{self, Runtime};

use self::client::Clients;
use self::failure::explain;
use super::{Bucket, BucketSettings, BucketUrl, ObjectRange, Page, PageToken};

/// Signing an upload hashes megabytes, and must not hold up the reads.
const THREADS: usize = 2;

pub(super) struct S3Bucket {
    url: BucketUrl,
    clients: Clients,
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
}

impl S3Bucket {
    pub(super) fn new(url: &BucketUrl, settings: &BucketSettings) -> io::Result<Self> {
        let environment = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        let variables = configuration::gather(environment.collect(), &settings.0)?;
        let clients = Clients::new(url, &variables)?;
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(THREADS)
            .thread_name("thermo-s3")
            .enable_all()
            .build()?;
        Ok(Self { url: url.clone(), clients, runtime: Some(runtime) })
    }

    /// The caller waits on a plain channel, which it may do even inside a runtime of its own.
    fn wait_for<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> io::Result<T> {
        let (sender, receiver) = mpsc::sync_channel(1);
        if let Some(runtime) = &self.runtime {
            runtime.spawn(async move { drop(sender.send(work.await)) });
        } else {
            drop(sender);
        }
        receiver.recv().map_err(|_| io::Error::other("the S3 client gave no answer"))
    }

    fn read_together(&self, requests: &[ObjectRange]) -> io::Result<Vec<io::Result<Vec<u8>>>> {
        let len = |request: &ObjectRange| request.range.end - request.range.start;
        let client = self.clients.for_bytes(requests.iter().map(len).sum())?;
        self.wait_for(future::join_all(requests.iter().map(|request| {
            let (client, path) = (client.clone(), self.path_of(&request.name));
            let (range, len) = (request.range.clone(), len(request));
            async move {
                let bytes = client.get_range(&path, range).await.map_err(explain)?;
                let is_whole = bytes.len() as u64 == len;
                is_whole.then(|| bytes.into()).ok_or(io::ErrorKind::UnexpectedEof.into())
            }
        })))
    }

    fn path_of(&self, name: &str) -> Path {
        Path::from(self.url.key_of(name))
    }
}

impl Bucket for S3Bucket {
    fn url(&self) -> &BucketUrl {
        &self.url
    }

    fn read(&self, requests: &[ObjectRange]) -> Vec<io::Result<Vec<u8>>> {
        let fail_all = |error: io::Error| {
            requests.iter().map(|_| Err(io::Error::other(error.to_string()))).collect()
        };
        self.read_together(requests).unwrap_or_else(fail_all)
    }

    fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let (client, path) = (self.clients.for_bytes(bytes.len() as u64)?, self.path_of(name));
        let payload = PutPayload::from(bytes.to_vec());
        self.wait_for(async move { client.put(&path, payload).await.map(drop).map_err(explain) })?
    }

    fn delete(&self, names: &[String]) -> io::Result<()> {
        let paths: Vec<_> = names.iter().map(|name| Ok(self.path_of(name))).collect();
        let mut deletions = self.clients.for_bytes(0)?.delete_stream(stream::iter(paths).boxed());
        self.wait_for(async move {
            while let Some(deleted) = deletions.next().await {
                match deleted.map_err(explain) {
                    Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                    _ => {}
                }
            }
            Ok(())
        })?
    }

    fn list(&self, start: &str, next: Option<PageToken>) -> io::Result<Page> {
        let (client, start, root) =
            (self.clients.for_bytes(0)?, self.url.key_of(start), self.url.key_of(""));
        let options =
            PaginatedListOptions { page_token: next.map(|token| token.0), ..Default::default() };
        let listing = self.wait_for(async move {
            client.list_paginated(Some(&start[..]).filter(|start| !start.is_empty()), options).await
        })?;
        let listing = listing.map_err(explain)?;
        // The marker that a console makes for a folder is not under the prefix, and so drops out.
        let objects = listing.result.objects.into_iter().filter_map(|object| {
            Some((object.location.as_ref().strip_prefix(&root)?.to_owned(), object.size))
        });
        Ok(Page { objects: objects.collect(), next: listing.page_token.map(PageToken) })
    }
}

/// Simply dropping a runtime waits for it, which panics inside another.
impl Drop for S3Bucket {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
