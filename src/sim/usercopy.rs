//! Moves an ioctl's argument in and out, with the core's rules on bad pointers and failed calls.

use bytemuck::{Pod, bytes_of, cast_slice, pod_collect_to_vec, pod_read_unaligned};
use nix::errno::Errno;
use nix::{Result, request_code_read, request_code_write};

use crate::device::seam::Argument;

const COPIES_IN: u32 = request_code_write!(0, 0, 0) as u32;
const COPIES_OUT: u32 = request_code_read!(0, 0, 0) as u32;

/// An ioctl in progress.
pub struct Call<'c, 'a, 'b> {
    pub request: u32,
    pub argument: &'c mut Argument<'a, 'b>,
}

impl Call<'_, '_, '_> {
    /// Runs `handler` on a copy of the struct, which goes back to the caller on success only.
    pub fn plain<T: Pod>(&mut self, handler: impl FnOnce(&mut T) -> Result<()>) -> Result<()> {
        let mut head = self.read()?;
        handler(&mut head)?;
        self.write(&head)
    }

    /// The answer to a request that nothing handles. The core fetches the struct before it finds that out.
    pub fn unknown(&self) -> Result<()> {
        let has_input = self.request & COPIES_IN != 0 && self.request & size_mask() != 0;
        Err(if has_input && self.argument.head.is_none() { Errno::EFAULT } else { Errno::ENOTTY })
    }

    /// The caller's struct, or zeros if the ioctl takes no input.
    pub fn read<T: Pod>(&self) -> Result<T> {
        if self.request & COPIES_IN == 0 {
            return Ok(T::zeroed());
        }
        let head = self.argument.head.as_deref().and_then(|head| head.get(..size_of::<T>()));
        head.map(pod_read_unaligned).ok_or(Errno::EFAULT)
    }

    /// Hands the struct back, if the ioctl has output.
    pub fn write<T: Pod>(&mut self, value: &T) -> Result<()> {
        if self.request & COPIES_OUT == 0 {
            return Ok(());
        }
        copy_out(self.argument.head.as_deref_mut(), bytes_of(value))
    }

    /// Whether the pointer at `offset` in the struct is null.
    pub fn is_null(&self, offset: usize) -> bool {
        self.buffer(offset).is_none()
    }

    /// The first `count` items behind the pointer at `offset`.
    pub fn read_array<T: Pod>(&self, offset: usize, count: u32) -> Result<Vec<T>> {
        if count == 0 {
            return Ok(Vec::new());
        }
        let memory = self.buffer(offset).and_then(|index| self.argument.buffers[index].memory.as_deref());
        let bytes = memory.and_then(|memory| memory.get(..count as usize * size_of::<T>()));
        bytes.map(pod_collect_to_vec).ok_or(Errno::EFAULT)
    }

    /// Stores `items` behind the pointer at `offset`.
    pub fn write_array<T: Pod>(&mut self, offset: usize, items: &[T]) -> Result<()> {
        if items.is_empty() {
            return Ok(());
        }
        let index = self.buffer(offset).ok_or(Errno::EFAULT)?;
        copy_out(self.argument.buffers[index].memory.as_deref_mut(), cast_slice(items))
    }

    /// The first `length` bytes behind the pointer at `offset` in an array that the struct points to.
    pub fn payload(&mut self, offset: usize, length: usize) -> Result<&mut [u8]> {
        let mut buffers = self.argument.buffers.iter_mut();
        let buffer = buffers.find(|buffer| buffer.slot.holder.is_some() && buffer.slot.offset == offset);
        buffer.and_then(|buffer| buffer.memory.as_deref_mut()?.get_mut(..length)).ok_or(Errno::EFAULT)
    }

    fn buffer(&self, offset: usize) -> Option<usize> {
        self.argument
            .buffers
            .iter()
            .position(|buffer| buffer.slot.holder.is_none() && buffer.slot.offset == offset)
    }
}

fn size_mask() -> u32 {
    request_code_write!(0, 0, 0x1fff) as u32 & !COPIES_IN
}

fn copy_out(memory: Option<&mut [u8]>, bytes: &[u8]) -> Result<()> {
    memory.and_then(|memory| memory.get_mut(..bytes.len())).ok_or(Errno::EFAULT)?.copy_from_slice(bytes);
    Ok(())
}
