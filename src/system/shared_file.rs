//! Writes a file for other people to read, in a folder where they can write too.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::Path;

use rustix::fs::{XattrFlags, fsetxattr, lgetxattr};

/// Linux keeps a file's access control list here: a version, then entries of a tag, rights and an
/// id, all little-endian and in the order of their tags and ids. See acl(5).
const ACL: &str = "system.posix_acl_access";
const ACL_VERSION: u32 = 2;
const OWNER: u16 = 0x01;
const NAMED_USER: u16 = 0x02;
const GROUP: u16 = 0x04;
const NAMED_GROUP: u16 = 0x08;
const MASK: u16 = 0x10;
const OTHERS: u16 = 0x20;
const NO_ID: u32 = u32::MAX;
const READ: u16 = 4;

/// Who may read a file.
#[derive(PartialEq, Eq)]
pub struct Readers {
    user: u32,
    group: u32,
    /// Only the bits for reading.
    mode: u32,
    /// The rights in its access control list, by tag and id. Empty if it has none.
    acl: BTreeMap<(u16, u32), u16>,
}

impl Readers {
    /// Those of the first of these files, less any class of users that may not read the rest.
    pub fn of<'p>(paths: impl Iterator<Item = &'p Path>) -> Option<Self> {
        let mut files = paths.filter_map(|path| {
            let file = fs::symlink_metadata(path).ok()?;
            // A link's own mode lets everybody read.
            let mode = fs::metadata(path).map_or(0, |target| target.mode());
            Some((path, file, mode & 0o444))
        });
        let (path, file, mode) = files.next()?;
        let mut bytes = [0; 4096];
        let length = lgetxattr(path, ACL, &mut bytes).unwrap_or(0);
        let entries = bytes.get(4..length).unwrap_or_default().as_chunks().0.iter();
        let entry = |&[tag, _, rights, _, a, b, c, d]: &[u8; 8]| {
            ((tag.into(), u32::from_le_bytes([a, b, c, d])), u16::from(rights) & READ)
        };
        Some(Self {
            user: file.uid(),
            group: file.gid(),
            mode: files.fold(mode, |mode, (.., other)| mode & other),
            acl: entries.map(entry).collect(),
        })
    }

    fn admit(&self, file: &File) -> io::Result<()> {
        // Only root can give a file away, but anyone can give it to a group that he is in.
        let _ = fchown(file, Some(self.user), Some(self.group))
            .or_else(|_| fchown(file, None, Some(self.group)));
        let (own, mut mode) = (file.metadata()?, self.mode | 0o600);
        let is_same = own.uid() == self.user && own.gid() == self.group;
        if !is_same || !self.acl.is_empty() {
            if fsetxattr(file, ACL, &self.acl_for(own.gid()), XattrFlags::empty()).is_ok() {
                return Ok(());
            }
            // Without such lists, the only way to let another user read is to let everybody.
            mode |= if own.uid() == self.user { 0 } else { 0o044 };
        }
        file.set_permissions(Permissions::from_mode(mode))
    }

    /// An access control list that names these readers, for a file of some other user and of `group`.
    fn acl_for(&self, group: u32) -> Vec<u8> {
        let (of_group, of_others) = ((self.mode >> 3) as u16 & READ, self.mode as u16 & READ);
        let mut acl = self.acl.clone();
        // In a file that has a list, the mode's bits for the group limit every entry of it.
        acl.values_mut().for_each(|rights| *rights &= of_group);
        let of_group = acl.get(&(GROUP, NO_ID)).copied().unwrap_or(of_group);
        acl.extend([
            ((OWNER, NO_ID), 6),
            ((NAMED_USER, self.user), READ),
            ((GROUP, NO_ID), if group == self.group { of_group } else { of_others }),
            ((NAMED_GROUP, self.group), of_group),
            ((MASK, NO_ID), READ),
            ((OTHERS, NO_ID), of_others),
        ]);
        let mut bytes = ACL_VERSION.to_le_bytes().to_vec();
        for ((tag, id), rights) in acl {
            bytes.extend([tag, rights].map(u16::to_le_bytes).as_flattened());
            bytes.extend(id.to_le_bytes());
        }
        bytes
    }
}

/// Replaces the file atomically, and follows no link. The draft is hidden, and nobody can guess its name.
pub fn replace(path: &Path, bytes: &[u8], readers: &Readers) -> io::Result<()> {
    let draft = format!(".quietgate-{:016x}", u64::from_ne_bytes(super::random()?));
    let draft = path.with_file_name(draft);
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    let written = file.write_all(bytes).and_then(|()| readers.admit(&file));
    written.and_then(|()| fs::rename(&draft, path)).inspect_err(|_| drop(fs::remove_file(&draft)))
}
