use super::server::{Server, URL};
use crate::copies::a_copy_is_refused_until_it_takes_over;

#[test]
fn a_copy_that_shares_a_bucket_is_refused_until_it_takes_over() {
    a_copy_is_refused_until_it_takes_over(&Server::start().sandbox(), URL);
}
