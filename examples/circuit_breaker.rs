//! A peer that is down is left alone for a while, and then tried again. A health check watches.

use std::time::Duration;

use bedeck::{CircuitBreaker, CircuitState, Error, circuit_breaker};

struct Peer {
    circuit: CircuitBreaker,
    status: u16,
}

impl Peer {
    #[circuit_breaker(using = self.circuit, failed_if = |status| *status >= 500)]
    fn call(&self) -> Result<u16, Error> {
        Ok(self.status)
    }
}

fn main() -> Result<(), Error> {
    let cooldown = Duration::from_millis(500);
    let mut peer = Peer { circuit: CircuitBreaker::builder().failures(2).cooldown(cooldown).build(), status: 503 };
    for _ in 0..3 {
        println!("{:?}, and the circuit is {:?}", peer.call(), peer.circuit.state());
    }
    assert_ne!(peer.circuit.state(), CircuitState::Closed);

    peer.status = 200;
    std::thread::sleep(cooldown);
    println!("after the cooldown: {}", peer.call()?);
    assert_eq!(peer.circuit.state(), CircuitState::Closed);
    Ok(())
}
