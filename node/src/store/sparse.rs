//! Writing that leaves a hole for each block of zeros. An item does not record where its source had
//! holes, so this is what keeps a sparse file sparse.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};

const BLOCK: usize = 4096;
const COPY_STEP: u64 = 1 << 20;
static ZEROS: [u8; BLOCK] = [0; BLOCK];

fn is_zero(block: &[u8]) -> bool {
    block == &ZEROS[..block.len()]
}

/// `bytes` start at a block's edge.
pub(super) fn has_zero_block(bytes: &[u8]) -> bool {
    bytes.chunks(BLOCK).any(is_zero)
}

/// Cuts bytes that belong at `position` into runs, and says of each whether it is a hole.
fn runs(bytes: &[u8], position: u64) -> Vec<(Range<usize>, bool)> {
    let to_the_edge = BLOCK - (position % BLOCK as u64) as usize;
    let (first, rest) = bytes.split_at(to_the_edge.min(bytes.len()));
    let (mut runs, mut start) = (Vec::<(Range<usize>, bool)>::new(), 0);
    for block in [first].into_iter().chain(rest.chunks(BLOCK)) {
        let (end, is_hole) = (start + block.len(), is_zero(block));
        match runs.last_mut().filter(|run| run.1 == is_hole) {
            Some(run) => run.0.end = end,
            None => runs.push((start..end, is_hole)),
        }
        start = end;
    }
    runs
}

/// Writes where nothing has been written before. The caller sets the file's length.
pub(super) fn write_new(file: &File, bytes: &[u8], position: u64) -> io::Result<()> {
    let mut data = runs(bytes, position).into_iter().filter(|run| !run.1);
    data.try_for_each(|(run, _)| {
        file.write_all_at(&bytes[run.clone()], position + run.start as u64)
    })
}

/// Writes over what is there, which may be damaged.
pub(super) fn overwrite(file: &File, bytes: &[u8], position: u64) -> io::Result<()> {
    let mut present = vec![0; bytes.len()];
    file.read_exact_at(&mut present, position)?;
    match present.chunks(BLOCK).all(is_zero) {
        true => write_new(file, bytes, position),
        false if present == bytes => Ok(()),
        false => file.write_all_at(bytes, position),
    }
}

/// Fills the new file `to` with these bytes of `from`.
pub(crate) fn copy(mut from: &File, bytes: Range<u64>, mut to: &File) -> io::Result<()> {
    let length = bytes.end - bytes.start;
    let source = from.metadata()?;
    if source.blocks() * 512 >= source.len() || length < 2 * BLOCK as u64 {
        // The kernel does the copying.
        from.seek(SeekFrom::Start(bytes.start))?;
        return match io::copy(&mut from.take(length), &mut to)? == length {
            true => Ok(()),
            false => Err(io::ErrorKind::UnexpectedEof.into()),
        };
    }
    // Some disks take a file only as one stream.
    let takes_holes = to.set_len(length).is_ok();
    let mut buffer = vec![0; COPY_STEP.min(length) as usize];
    for position in (0..length).step_by(COPY_STEP as usize) {
        let step = &mut buffer[..COPY_STEP.min(length - position) as usize];
        from.read_exact_at(step, bytes.start + position)?;
        match takes_holes {
            true => write_new(to, step, position)?,
            false => to.write_all_at(step, position)?,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn content(file: &File) -> Vec<u8> {
        let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
        file.read_exact_at(&mut bytes, 0).unwrap();
        bytes
    }

    #[test]
    fn holes_survive_a_copy_from_any_offset() {
        let mut bytes = vec![0; 3 << 20];
        for at in [7, 1 << 20, (1 << 20) + 4097] {
            bytes[at] = 1;
        }
        let [from, to] = [(); 2].map(|()| tempfile::tempfile().unwrap());
        from.set_len(bytes.len() as u64 + 5).unwrap();
        write_new(&from, &bytes, 5).unwrap();
        copy(&from, 5..bytes.len() as u64 + 5, &to).unwrap();
        assert!(content(&to) == bytes);
        assert!(to.metadata().unwrap().blocks() * 512 < 1 << 20);
    }

    #[test]
    fn zeros_replace_damage() {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&[9; 2 * BLOCK], 0).unwrap();
        overwrite(&file, &[0; 2 * BLOCK], 0).unwrap();
        assert!(content(&file) == [0; 2 * BLOCK]);
    }
}
