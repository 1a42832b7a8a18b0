//! The shared server, and private ones that a test may kill.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use bedeck::Redis;
use redis::FromRedisValue;

use crate::support::eventually;

pub fn url() -> String {
    std::env::var("BEDECK_REDIS_URL").expect("set BEDECK_REDIS_URL, or run tests/run.sh")
}

pub static HERE: LazyLock<Redis> = LazyLock::new(|| Redis::open(url()).unwrap());
pub static THERE: LazyLock<Redis> = LazyLock::new(|| Redis::open(url()).unwrap());

/// A key that no earlier run on the shared server has used.
pub fn fresh_key() -> u64 {
    fastrand::u64(..)
}

pub fn command<T: FromRedisValue>(url: &str, words: &[&str]) -> T {
    redis::Cmd::new().arg(words).query(&mut redis::Client::open(url).unwrap().get_connection().unwrap()).unwrap()
}

pub struct Server {
    pub url: String,
    port: u16,
    options: &'static [&'static str],
    process: Child,
    folder: tempfile::TempDir,
}

impl Server {
    pub fn start(options: &'static [&'static str]) -> Self {
        // Below the range of outgoing connections, so that it is still free for a restart.
        let is_free = |port: &u16| TcpListener::bind(("127.0.0.1", *port)).is_ok();
        let (port, folder) = (
            std::iter::repeat_with(|| fastrand::u16(10_000..20_000)).find(is_free).unwrap(),
            tempfile::tempdir().unwrap(),
        );
        Self { url: format!("redis://127.0.0.1:{port}"), port, options, process: spawn(port, options, &folder), folder }
    }

    pub fn kill(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).unwrap();
    }

    pub fn restart(&mut self) {
        self.process = spawn(self.port, self.options, &self.folder);
    }

    /// `STOP` freezes it with its connections open, and `CONT` thaws it.
    pub fn signal(&self, signal: &str) {
        assert!(
            Command::new("sh")
                .arg("-c")
                .arg(format!("kill -{signal} {}", self.process.id()))
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn command<T: FromRedisValue>(&self, words: &[&str]) -> T {
        command(&self.url, words)
    }

    pub fn keys(&self) -> Vec<String> {
        let mut keys: Vec<String> = self.command(&["KEYS", "*"]);
        keys.sort();
        keys
    }
}

fn spawn(port: u16, options: &[&str], folder: &tempfile::TempDir) -> Child {
    let mut command = Command::new("redis-server");
    command.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""]).args(options);
    let process =
        command.current_dir(folder).stdout(Stdio::null()).spawn().expect("install redis-server, or run tests/run.sh");
    eventually("Redis listens", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    process
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Declares a private server and clients of it, as statics that attributes can name.
#[macro_export]
macro_rules! private_server {
    ($server:ident, $options:expr, $($client:ident),*) => {
        static URL: std::sync::OnceLock<String> = std::sync::OnceLock::new();
        $(static $client: std::sync::LazyLock<bedeck::Redis> = std::sync::LazyLock::new(|| bedeck::Redis::open(URL.get().unwrap()).unwrap());)*
        #[allow(unused_mut)]
        let mut $server = $crate::server::Server::start($options);
        URL.set($server.url.clone()).unwrap();
    };
}
