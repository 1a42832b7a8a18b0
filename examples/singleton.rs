//! A configuration that is parsed once and read from anywhere.

#[derive(Debug)]
struct Config {
    port: u16,
}

#[bedeck::singleton]
impl Config {
    fn new(port: &str) -> Result<Self, std::num::ParseIntError> {
        Ok(Self { port: port.parse()? })
    }
}

fn main() -> anyhow::Result<()> {
    println!("a failed start leaves room for the next: {:?}", Config::init("eighty"));
    Config::init("8080")?;
    let seen = std::thread::spawn(|| Config::existing().map(|config| config.port)).join().unwrap();
    println!("another thread reads port {seen:?}");
    assert_eq!((seen, Config::instance("ignored")?.port), (Some(8080), 8080));
    Ok(())
}
