use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, ChildStderr};
use std::time::{Duration, SystemTime};

use rustix::process::{Pid, Signal, kill_process};

use crate::sandbox::{OTHER, Sandbox, USAGE};

/// A server on the store `data`, at a loopback port that the system chose.
struct Server {
    process: Child,
    messages: BufReader<ChildStderr>,
    address: String,
}

struct Client(BufReader<TcpStream>);

impl Server {
    fn start(sandbox: &Sandbox, options: &str) -> Self {
        let line = format!("serve data --listen 127.0.0.1:0 {options}");
        let mut process = sandbox.command(line.split_whitespace()).spawn().unwrap();
        let (mut messages, mut first) =
            (BufReader::new(process.stderr.take().unwrap()), String::new());
        messages.read_line(&mut first).unwrap();
        let address = first.trim().strip_prefix("thermocline: listening on ").expect(&first).into();
        Self { process, messages, address }
    }

    fn connect(&self) -> Client {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Client(BufReader::new(stream))
    }

    fn terminate(mut self) {
        kill_process(Pid::from_child(&self.process), Signal::TERM).unwrap();
        let mut rest = String::new();
        self.messages.read_to_string(&mut rest).unwrap();
        assert_eq!(
            (self.process.wait().unwrap().code(), &*rest),
            (Some(0), "thermocline: closed the store\n")
        );
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Client {
    fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    fn ask(&mut self, words: &str) -> String {
        let strings: String =
            words.split(' ').map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
        self.send(format!("*{}\r\n{strings}", words.split(' ').count()));
        self.reply()
    }

    /// A string as it is, the items of a list in brackets, and anything else as its line. It is
    /// empty once the server has hung up.
    fn reply(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        let count = line.get(1..).and_then(|digits| digits.trim().parse::<usize>().ok());
        match line.chars().next().zip(count) {
            Some(('$', len)) => {
                let mut string = vec![0; len + 2];
                self.0.read_exact(&mut string).unwrap();
                string[..len].escape_ascii().to_string()
            }
            Some((kind @ ('*' | '%'), count)) => {
                let items = (0..if kind == '%' { 2 * count } else { count }).map(|_| self.reply());
                format!("[{}]", Vec::from_iter(items).join(" "))
            }
            _ => line.trim().into(),
        }
    }

    #[track_caller]
    fn expect(&mut self, dialogue: &[(&str, &str)]) {
        dialogue
            .iter()
            .for_each(|(request, reply)| assert_eq!(self.ask(request), *reply, "{request}"));
    }
}

#[test]
fn strings_are_read_written_and_deleted_as_in_redis() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "");
    server.connect().expect(&[
        ("GET a", "$-1"),
        ("SET a 1 XX", "$-1"),
        ("set a 1 nx", "+OK"),
        ("SET a 2 NX", "$-1"),
        ("SET a 3 XX", "+OK"),
        ("ADD a 4", ":0"),
        ("ADD b 5", ":1"),
        ("MSET c 6 d ", "+OK"),
        ("MGET a b none c d", "[3 5 $-1 6 ]"),
        ("EXISTS a a none", ":2"),
        ("DEL a a b none", ":2"),
        ("MGET a b c", "[$-1 $-1 6]"),
        ("PING", "+PONG"),
        ("PING hello", "hello"),
        ("QUIT", "+OK"),
    ]);
}

#[test]
fn a_mistake_gets_an_error_and_the_connection_goes_on() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "");
    let mut client = server.connect();
    client.expect(&[
        ("GET", "-ERR wrong number of arguments for 'get' command"),
        ("MSET a 1 b", "-ERR wrong number of arguments for 'mset' command"),
        ("SET a 1 NX XX", "-ERR syntax error"),
        ("SET a 1 EX", "-ERR syntax error"),
        ("SET a 1 EX 0", "-ERR invalid expire time in 'set' command"),
        ("SET a 1 EX 18446744073709551615", "-ERR value is not an integer or out of range"),
        ("LPUSH\r\n+OK a", "-ERR unknown command 'lpush  +ok'"),
        ("SELECT 1", "-ERR DB index is out of range"),
        ("AUTH word", "-ERR no password is set"),
        ("EXISTS a b", ":0"),
    ]);
    assert!(client.ask(&format!("SET {} v", "k".repeat(70_000))).contains("use a shorter key"));
}

#[test]
fn a_signal_closes_the_store_with_its_writes_and_their_expiry() {
    let sandbox = Sandbox::new();
    let (server, start) = (Server::start(&sandbox, "--keyspace cache"), SystemTime::now());
    let mut client = server.connect();
    client.expect(&[
        ("SET a 1 EX 7200", "+OK"),
        ("SET b 2 NX PX 10800000", "+OK"),
        ("SET c 3", "+OK"),
    ]);
    server.terminate();
    assert_eq!(client.reply(), "");

    let cache = sandbox.open_store().keyspace("cache").unwrap();
    let hours = |key| {
        Some((cache.expiry_of(key).unwrap()?.duration_since(start).unwrap().as_secs() + 60) / 3600)
    };
    assert_eq!(["a", "b", "c"].map(hours), [Some(2), Some(3), None]);
    assert_eq!(cache.get("c").unwrap().unwrap(), "3");
}

#[test]
fn a_pipeline_of_binary_and_inline_requests_is_answered_in_order() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "");
    let mut client = server.connect();
    client.send(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4\r\n\xff\r\n\0\r\n\r\nGET k\r\nPING\n");
    assert_eq!([(); 3].map(|()| client.reply()), ["+OK", r"\xff\r\n\x00", "+PONG"]);
}

#[test]
fn what_clients_send_on_connecting_is_answered_in_either_protocol() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "");
    server.connect().expect(&[
        ("CLIENT SETINFO LIB-NAME x", "+OK"),
        ("SELECT 0", "+OK"),
        ("COMMAND DOCS", "[]"),
        ("CONFIG GET appendonly", "[appendonly yes]"),
        ("HELLO 4", "-NOPROTO unsupported protocol version"),
        (
            "HELLO 3 SETNAME x",
            "[server thermocline version 6.0.0 proto :3 mode standalone role master]",
        ),
        ("MGET a", "[_]"),
    ]);
}

#[test]
fn a_scan_meets_each_key_once_on_both_tiers_whichever_connection_goes_on_with_it() {
    let sandbox = Sandbox::with_records(["a1", "b1", "b2", "b3", "c1"].map(|key| (key, "v")));
    sandbox.open_store().demote("b2"..).unwrap();
    let server = Server::start(&sandbox, "");
    let scan = |options: &str| {
        let (mut cursor, mut pages) = ("0".to_string(), String::new());
        while cursor != "0" || pages.is_empty() {
            let reply = server.connect().ask(&format!("SCAN {cursor} {options}"));
            let (next, keys) = reply[1..reply.len() - 1].split_once(' ').unwrap();
            (cursor, pages) = (next.into(), pages + keys);
        }
        pages
    };
    assert_eq!(scan("COUNT 2"), "[a1 b1][b2 b3][c1]");
    assert_eq!(scan("MATCH b* COUNT 2"), "[b1 b2][b3]");
    assert_eq!(scan("match ?1 type string"), "[a1 b1 c1]");
    assert_eq!(scan("TYPE list"), "[]");
    assert!(server.connect().ask("SCAN 7").starts_with("-ERR invalid cursor"));
    assert!(server.connect().ask("SCAN 0 MATCH [ab]1").ends_with("[ is not supported"));
}

#[test]
fn info_has_the_figures_of_the_tiers() {
    let sandbox = Sandbox::with_records([("cold", "v")]);
    sandbox.open_store().demote_all().unwrap();
    let server = Server::start(&sandbox, "");
    let mut client = server.connect();
    client.expect(&[("GET cold", "v")]);
    let info = client.ask("INFO");
    for line in
        ["redis_version:6.0.0", "reads_slow:1", "slow_records:1", "fast_capacity:1073741824"]
    {
        assert!(info.contains(&format!(r"\n{line}\r")), "{info}");
    }
    assert!(!client.ask("INFO server").contains("slow_records"));
}

#[test]
fn nothing_but_the_password_is_taken_before_the_password() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("secret"), "\u{feff}sesame\r\n").unwrap();
    let server = Server::start(&sandbox, "--password-file secret");
    let (no_password, wrong) =
        ("-NOAUTH Authentication required.", "-WRONGPASS invalid username-password pair");
    server.connect().expect(&[
        ("SET a 1", no_password),
        ("HELLO 3", no_password),
        ("AUTH sesam", wrong),
        ("AUTH root sesame", wrong),
        ("HELLO 3 AUTH default wrong", wrong),
        ("INFO", no_password),
        ("AUTH sesame", "+OK"),
        ("GET a", "$-1"),
    ]);
    assert!(server.connect().ask("HELLO 2 AUTH default sesame").contains("proto :2"));
    let mut stranger = server.connect();
    stranger.send("*1\r\n$5000\r\n");
    assert!(stranger.reply().ends_with("over the limit of 4096 bytes"));
}

#[test]
fn an_open_address_without_a_password_is_refused_before_anything_is_made() {
    let sandbox = Sandbox::new();
    // A file where the store would go: were the guard to fail, no server could start.
    fs::write(sandbox.path("data"), "").unwrap();
    sandbox.run("serve data --listen 0.0.0.0:0").fails(USAGE, "not a loopback address");
    sandbox
        .run("serve data --listen 127.0.0.1:0 --password-file data")
        .fails(USAGE, "has no password");
    sandbox
        .run("serve data --listen 127.0.0.1:0 --password-file none")
        .fails(OTHER, "cannot read none");
}

#[test]
fn requests_replies_and_connections_keep_to_their_limits() {
    let sandbox = Sandbox::with_records([("k", "v".repeat(600))]);
    let server = Server::start(&sandbox, "--max-request 1k --max-connections 2");
    let (mut first, mut second) = (server.connect(), server.connect());
    first.expect(&[("MGET k k", "-ERR the values are over the limit of 1024 bytes")]);
    second.expect(&[("PING", "+PONG")]);
    assert_eq!(server.connect().reply(), "-ERR max number of clients reached");

    first.send("*2\r\n$3\r\nGET\r\n$1025\r\n");
    assert_eq!(first.reply(), "-ERR Protocol error: the request is over the limit of 1024 bytes");
    assert_eq!(first.reply(), "");
    server.connect().expect(&[("PING", "+PONG")]);
}

#[test]
fn a_client_that_is_stuck_holds_up_neither_another_nor_the_shutdown() {
    let sandbox = Sandbox::with_records([("large", vec![b'v'; 1 << 20]), ("hot", "v".into())]);
    let server = Server::start(&sandbox, "");
    let (mut deaf, mut halfway) = (server.connect(), server.connect());
    deaf.send("GET large\r\n".repeat(200));
    halfway.send("*2\r\n$3\r\nGET\r\n");
    server.connect().expect(&[("GET hot", "v")]);
    server.terminate();
}

#[test]
fn a_web_page_cannot_post_commands() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "");
    let mut browser = server.connect();
    browser.send("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET a 1\r\n");
    assert_eq!([(); 2].map(|()| browser.reply()), ["+OK", ""]);
    server.connect().expect(&[("EXISTS a", ":0")]);
}

#[test]
fn a_pipeline_that_is_written_whole_before_any_reply_is_read_is_answered() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "");
    let (mut client, message) = (server.connect(), "m".repeat(1000));
    client.0.get_ref().set_write_timeout(Some(Duration::from_secs(20))).unwrap();
    client.send(format!("ECHO {message}\r\n").repeat(40_000));
    assert!((0..40_000).all(|_| client.reply() == message));
    server.terminate();
}

#[test]
fn a_connection_that_never_gives_the_password_is_ended_however_it_chatters() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("secret"), "sesame").unwrap();
    let server = Server::start(&sandbox, "--password-file secret");
    let (mut stranger, mut friend) = (server.connect(), server.connect());
    assert_eq!(friend.ask("AUTH sesame"), "+OK");
    let mut is_cut_off = || {
        std::thread::sleep(Duration::from_millis(200));
        stranger.0.get_mut().write_all(b"\n").is_err()
    };
    assert!((0..300).any(|_| is_cut_off()));
    assert_eq!(friend.ask("PING"), "+PONG");
}

#[test]
fn odd_options_are_taken_as_redis_takes_them() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "");
    server.connect().expect(&[
        ("AUTH default anything", "+OK"),
        ("SET k v NX NX", "+OK"),
        ("SET k v EX x", "-ERR value is not an integer or out of range"),
        ("SET k v EX 9000000000000000000", "-ERR invalid expire time in 'set' command"),
    ]);
}

#[test]
fn under_the_siberia_policy_it_leaves_a_log_to_classify() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "--policy siberia:sample=1:slice=50");
    let mut client = server.connect();
    client.ask("SET often 1");
    client.ask("SET seldom 2");
    (0..500).for_each(|_| assert_eq!(client.ask("GET often"), "1"));
    server.terminate();
    assert!(sandbox.run("classify data --top 1").text().starts_with("often\t"));
}
