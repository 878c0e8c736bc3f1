//! Reading and writing files that cannot hang the gate, fill its memory, or be seen half written.

use std::fs::{self, DirBuilder, File, Metadata, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::fs::OFlags;
use rustix::io::Errno;

pub const MIB: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("the file does not exist")]
    Absent,
    #[error("it is not a regular file")]
    NotAFile,
    #[error("the file is larger than the limit of {} MiB", .0 / MIB)]
    TooLarge(u64),
    #[error("with the journal's other files, it is larger than their limit of {} MiB", .0 / MIB)]
    TooLargeTogether(u64),
    #[error("the journal has more than {0} files")]
    TooMany(usize),
    #[error("it links to somewhere outside its folder")]
    Outside,
    #[error("it is still being saved")]
    BeingSaved,
    #[error("cannot read the file: {0}")]
    Io(io::Error),
}

impl ReadError {
    /// Whether the error may be transient, as with a lack of file descriptors.
    pub fn is_transient(&self) -> bool {
        let passing =
            [Errno::MFILE, Errno::NFILE, Errno::NOMEM, Errno::IO, Errno::STALE, Errno::AGAIN];
        match self {
            Self::Io(error) => {
                Errno::from_io_error(error).is_some_and(|errno| passing.contains(&errno))
            }
            Self::BeingSaved => true,
            Self::Absent | Self::NotAFile | Self::Outside => false,
            Self::TooLarge(_) | Self::TooLargeTogether(_) | Self::TooMany(_) => false,
        }
    }

    pub fn hint(&self) -> &'static str {
        match self {
            Self::Absent => "create it, or correct its path",
            Self::NotAFile | Self::Outside => "put an ordinary file in its place",
            Self::BeingSaved => "it is read once it has been left alone for a second",
            Self::TooLarge(_) => "make it smaller",
            Self::TooLargeTogether(_) => "make one of them smaller",
            Self::TooMany(_) => "put their bans in one, and remove the others",
            Self::Io(error) if error.kind() == io::ErrorKind::NotFound => {
                "it is a link to a file that is gone, so put an ordinary file in its place"
            }
            Self::Io(_) => "let the gate's user read it, or ask whoever runs the site to",
        }
    }
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::NotFound { Self::Absent } else { Self::Io(error) }
    }
}

/// Device, inode and time of birth: a folder that is removed and made again often gets the same inode.
pub type Identity = (u64, u64, Option<SystemTime>);

/// Tells one version of a file from another without reading it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub identity: Identity,
    pub size: u64,
    changed: (i64, i64),
}

impl Stamp {
    /// Follows links. `None` if nothing is there.
    pub fn of(path: &Path) -> Option<Self> {
        fs::metadata(path).ok().map(Self::from)
    }

    /// The time since the file last changed. `None` if its file system's clock is ahead.
    pub fn age(self) -> Option<Duration> {
        let changed =
            Duration::new(self.changed.0.try_into().ok()?, self.changed.1.try_into().ok()?);
        UNIX_EPOCH.checked_add(changed)?.elapsed().ok()
    }
}

impl From<Metadata> for Stamp {
    fn from(file: Metadata) -> Self {
        Self {
            identity: (file.dev(), file.ino(), file.created().ok()),
            size: file.len(),
            changed: (file.ctime(), file.ctime_nsec()),
        }
    }
}

/// The bytes of a regular file of at most `limit` bytes, and its stamp once they were read.
pub fn read(path: &Path, limit: u64) -> Result<(Vec<u8>, Stamp), ReadError> {
    read_with(path, limit, OFlags::empty())
}

/// The same for a file that may not be a link.
pub fn read_unless_link(path: &Path, limit: u64) -> Result<(Vec<u8>, Stamp), ReadError> {
    read_with(path, limit, OFlags::NOFOLLOW)
}

/// The same for a file whose author may not be trusted to link to anything outside `folder`.
pub fn read_inside(folder: &Path, path: &Path, limit: u64) -> Result<(Vec<u8>, Stamp), ReadError> {
    if !path.is_symlink() {
        return read_unless_link(path, limit);
    }
    // A dangling link is a mistake, and must not count as a deletion.
    let real = path.canonicalize().map_err(ReadError::Io)?;
    if !real.starts_with(folder.canonicalize()?) {
        return Err(ReadError::Outside);
    }
    let (bytes, stamp) = read_unless_link(&real, limit)?;
    // A folder on the way may have been swapped for a link in the meantime.
    let unmoved = real.canonicalize()? == real
        && Stamp::of(&real).is_some_and(|now| now.identity == stamp.identity);
    if unmoved { Ok((bytes, stamp)) } else { Err(ReadError::Outside) }
}

fn read_with(path: &Path, limit: u64, flags: OFlags) -> Result<(Vec<u8>, Stamp), ReadError> {
    // Without NONBLOCK, opening a FIFO waits for a writer.
    let flags = flags | OFlags::NONBLOCK | OFlags::NOCTTY;
    let file = OpenOptions::new().read(true).custom_flags(flags.bits() as i32).open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Err(ReadError::NotAFile);
    }
    let mut bytes = Vec::new();
    if metadata.len() <= limit {
        bytes.reserve_exact(metadata.len() as usize + 1);
        (&file).take(limit + 1).read_to_end(&mut bytes)?;
    }
    if metadata.len().max(bytes.len() as u64) > limit {
        return Err(ReadError::TooLarge(limit));
    }
    Ok((bytes, file.metadata()?.into()))
}

/// Creates a folder, and any above it, that only the gate's user may enter.
pub fn create_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Replaces a private file atomically: a reader sees the old bytes or the new.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace_with(path, |out| out.write_all(bytes))
}

pub fn replace_with(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let draft = folder.join(format!(".{}-{:?}", std::process::id(), std::thread::current().id()));
    let create =
        || File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft);
    let mut file = io::BufWriter::new(
        create().or_else(|_| create_private_folder(folder).and_then(|()| create()))?,
    );
    let written =
        write(&mut file).and_then(|()| file.flush()).and_then(|()| fs::rename(&draft, path));
    written.inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// Replaces the file unless it holds `bytes` already.
pub fn keep(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if holds(path, bytes) { Ok(()) } else { replace(path, bytes) }
}

/// Whether the file holds exactly `bytes`, found without holding a second copy of them.
fn holds(path: &Path, bytes: &[u8]) -> bool {
    let Ok(mut file) = File::open(path) else { return false };
    let mut buffer = vec![0; bytes.len().clamp(1, 1 << 16)];
    let mut same = |chunk: &[u8]| {
        let buffer = &mut buffer[..chunk.len()];
        file.read_exact(buffer).is_ok() && buffer == chunk
    };
    Stamp::of(path).is_some_and(|stamp| stamp.size == bytes.len() as u64)
        && bytes.chunks(1 << 16).all(&mut same)
}
