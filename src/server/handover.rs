//! An upgrade: a new process borrows the listening sockets, loads, and only then tells the old
//! one to retire. If it fails on the way, the old one never notices. If it ends while the old one is
//! still finishing its requests, the old one serves again.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::net::{SocketAddr, TcpListener};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use rustix::net::{self, RecvAncillaryMessage, SendAncillaryMessage};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Handle;
use tokio::sync::{Notify, mpsc};

use super::listener::Listener;
use crate::config::{Config, ListenerKind};
use crate::replica::Replica;
use crate::system::control::{self, DONE, HAND_OVER, RETIRE, STAND_BY, SYNC, SocketFile};
use crate::system::locked;
use crate::system::supervisor::{Heartbeat, Supervisor};

/// As many as Linux passes in one message.
const MOST_SOCKETS: usize = 253;

/// How often the control socket makes sure that its file is still there.
const LOOK_AGAIN: Duration = Duration::from_secs(2);

/// Sent after the sockets, as JSON. Any later release must be able to read it.
#[derive(Default, Serialize, Deserialize)]
struct Manifest {
    config: Option<PathBuf>,
    /// As configured, in the order of the sockets.
    listeners: Vec<(ListenerKind, SocketAddr)>,
}

/// This gate's end of the control socket.
pub struct ControlSocket {
    handler: Arc<ControlHandler>,
    events: mpsc::Receiver<Event>,
}

struct ControlHandler {
    replica: Arc<Replica>,
    offer: Mutex<(Manifest, Vec<OwnedFd>)>,
    events: mpsc::Sender<Event>,
}

/// The outcome of an upgrade.
#[derive(PartialEq)]
pub enum Event {
    /// A new process is serving.
    Replaced,
    /// The new process has exited.
    Abandoned,
}

impl ControlSocket {
    pub fn open(
        config: &Config,
        listeners: &[Listener],
        replica: Arc<Replica>,
        runtime: &Handle,
        supervisor: &Supervisor,
    ) -> io::Result<Self> {
        let (sender, events) = mpsc::channel(8);
        let handler = Arc::new(ControlHandler { replica, offer: Mutex::default(), events: sender });
        let (shared, state_dir) = (handler.clone(), config.process.state_dir.clone());
        // Listen before the bans are loaded, so that no command's change is missed in between.
        let first = Mutex::new(Some(control::listen(&state_dir)));
        supervisor.future("control socket", runtime, move |heartbeat| {
            let (first, handler, state_dir) =
                (locked(&first).take(), shared.clone(), state_dir.clone());
            async move {
                handler
                    .accept(
                        first.unwrap_or_else(|| control::listen(&state_dir)),
                        &state_dir,
                        &heartbeat,
                    )
                    .await
            }
        });
        let control_socket = Self { handler, events };
        control_socket.offer(config, listeners).map(|()| control_socket)
    }

    /// Makes these sockets available to a new process.
    pub fn offer(&self, config: &Config, listeners: &[Listener]) -> io::Result<()> {
        let listed = listeners.iter().map(|listener| (listener.kind, listener.configured));
        let manifest = Manifest { config: config.origin.path(), listeners: listed.collect() };
        let sockets = listeners.iter().map(|listener| listener.socket.try_clone().map(Into::into));
        *locked(&self.handler.offer) = (manifest, sockets.collect::<io::Result<_>>()?);
        Ok(())
    }

    pub async fn until(&mut self, wanted: Event) {
        while self.events.recv().await.is_some_and(|event| event != wanted) {}
    }

    /// Releases the sockets. Commands can still reach this gate while it drains.
    pub fn leave(&self) {
        *locked(&self.handler.offer) = Default::default();
    }
}

impl ControlHandler {
    async fn accept(
        self: Arc<Self>,
        opened: io::Result<(UnixListener, SocketFile)>,
        state_dir: &Path,
        heartbeat: &Heartbeat,
    ) -> anyhow::Result<()> {
        let folder = state_dir.display();
        let (socket, presence) = opened.map_err(|error| {
            anyhow!("cannot open it in {folder}, so upgrades fail and commands apply late: {error}")
        })?;
        let socket = tokio::net::UnixListener::from_std(socket)?;
        while presence.exists() {
            heartbeat.beat(15 * LOOK_AGAIN)?;
            match tokio::time::timeout(LOOK_AGAIN, socket.accept()).await {
                Ok(Ok((caller, _))) => drop(tokio::spawn(self.clone().serve(caller))),
                // Out of file descriptors, most likely. The caller waits, and must find the socket still there.
                Ok(Err(_)) => tokio::time::sleep(Duration::from_millis(50)).await,
                Err(_) => {}
            }
        }
        bail!("its file in {folder} was removed")
    }

    async fn serve(self: Arc<Self>, mut caller: tokio::net::UnixStream) -> io::Result<()> {
        loop {
            match caller.read_u8().await? {
                SYNC => {
                    caller
                        .write_u8(if self.replica.catch_up().await.is_ok() { DONE } else { 0 })
                        .await?
                }
                HAND_OVER => {
                    let manifest = self.send_sockets(&caller)?;
                    caller.write_all(&manifest).await?;
                    caller.shutdown().await?;
                }
                RETIRE => _ = self.events.send(Event::Replaced).await,
                STAND_BY => {
                    _ = caller.read_u8().await;
                    _ = self.events.send(Event::Abandoned).await;
                }
                _ => return Ok(()),
            }
        }
    }

    fn send_sockets(&self, caller: impl AsFd) -> io::Result<Vec<u8>> {
        let (manifest, sockets) = &*locked(&self.offer);
        let sockets: Vec<_> = sockets.iter().take(MOST_SOCKETS).map(AsFd::as_fd).collect();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MOST_SOCKETS))];
        let mut attached = net::SendAncillaryBuffer::new(&mut space);
        attached.push(SendAncillaryMessage::ScmRights(&sockets));
        net::sendmsg(caller, &[IoSlice::new(&[DONE])], &mut attached, net::SendFlags::empty())?;
        Ok(serde_json::to_vec(manifest)?)
    }
}

/// The running gates that this one replaces.
#[derive(Default)]
pub struct Predecessors {
    gates: Vec<UnixStream>,
    sockets: Vec<(ListenerKind, SocketAddr, OwnedFd)>,
}

impl Predecessors {
    pub fn ask(config: &Config) -> anyhow::Result<Self> {
        let mut found = Self::default();
        for gate in control::connect_all(&config.process.state_dir) {
            let (manifest, sockets) =
                receive(&gate).context("the running gate did not hand over its sockets")?;
            let is_ours = |address| {
                config.process.listeners().any(|(_, ours)| ours == address && ours.port() > 0)
            };
            let is_replaced = manifest.config == config.origin.path()
                || manifest.listeners.iter().any(|(_, address)| is_ours(*address));
            if is_replaced && !sockets.is_empty() {
                let sockets = manifest.listeners.into_iter().zip(sockets);
                found
                    .sockets
                    .extend(sockets.map(|((kind, address), socket)| (kind, address, socket)));
                found.gates.push(gate);
            }
        }
        Ok(found)
    }

    pub fn is_empty(&self) -> bool {
        self.gates.is_empty()
    }

    pub fn take(&mut self, kind: ListenerKind, address: SocketAddr) -> Option<TcpListener> {
        let fits = |old: &(ListenerKind, SocketAddr, _)| {
            old.1 == address && (old.0 == kind || address.port() > 0)
        };
        Some(self.sockets.remove(self.sockets.iter().position(fits)?).2.into())
    }

    /// Tells the old gates to drain. They stand by until this value is dropped.
    pub fn retire(&mut self) {
        self.sockets.clear();

        // Ignore errors: a gate may have exited in the meantime.
        self.gates.iter().for_each(|mut gate| _ = gate.write_all(&[RETIRE, STAND_BY]));
    }
}

fn receive(mut gate: &UnixStream) -> io::Result<(Manifest, Vec<OwnedFd>)> {
    gate.set_read_timeout(Some(Duration::from_secs(10)))?;
    gate.write_all(&[HAND_OVER])?;
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MOST_SOCKETS))];
    let mut attached = net::RecvAncillaryBuffer::new(&mut space);
    net::recvmsg(gate, &mut [IoSliceMut::new(&mut [0])], &mut attached, net::RecvFlags::empty())?;
    let mut sockets = Vec::new();
    for message in attached.drain() {
        if let RecvAncillaryMessage::ScmRights(received) = message {
            sockets.extend(received);
        }
    }
    sockets
        .iter()
        .try_for_each(|socket| rustix::io::fcntl_setfd(socket, rustix::io::FdFlags::CLOEXEC))?;
    Ok((serde_json::from_reader(io::BufReader::new(gate.take(1 << 20)))?, sockets))
}

/// Starts whatever binary has taken this one's place on disk.
pub struct Successor {
    /// Resolved at startup, since the path of a replaced binary can no longer be found.
    binary: PathBuf,
    starting: Arc<AtomicBool>,
    ended: Arc<Notify>,
}

impl Successor {
    pub fn new() -> Self {
        // Prefer `argv[0]`, so that a symlink that has been repointed is followed again.
        let called = std::env::args_os()
            .next()
            .map(PathBuf::from)
            .filter(|path| path.components().count() > 1);
        let binary = called.or_else(|| std::env::current_exe().ok()).unwrap_or_default();
        Self { binary, starting: Arc::default(), ended: Arc::default() }
    }

    /// Waits until a process that [`start`](Self::start) started has ended.
    pub async fn ended(&self) {
        self.ended.notified().await;
    }

    pub fn start(&self) {
        if self.starting.swap(true, Relaxed) {
            return log::warn!("an upgrade is under way already");
        }
        log::info!("upgrading to {}", self.binary.display());
        let (mut command, starting, ended) =
            (Command::new(&self.binary), self.starting.clone(), self.ended.clone());
        command
            .args(std::env::args_os().skip(1).filter(|given| given != "--upgrade"))
            .arg("--upgrade");
        std::thread::spawn(move || {
            match command.status() {
                Ok(status) if status.success() => {}
                Ok(status) => log::error!("the new process failed ({status})"),
                Err(error) => log::error!("cannot start the new process: {error}"),
            }
            starting.store(false, Relaxed);
            ended.notify_one();
        });
    }
}
