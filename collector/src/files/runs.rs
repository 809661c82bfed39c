//! Sorted runs of spans in a temporary file. It has no name, so it goes with the process and needs no version.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use trimtab_graph::Name;

use crate::span::{Kind, Peer, Purpose, Resource, Shape, Span, SpanId, TraceId};

#[derive(Default)]
pub(super) struct Runs {
    file: Option<File>,
    extents: Vec<Range<u64>>,
}

impl Runs {
    pub fn is_empty(&self) -> bool {
        self.extents.is_empty()
    }

    pub fn write(&mut self, sorted: &[(TraceId, Span)]) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        let mut out = BufWriter::new(file);
        let start = out.stream_position()?;
        sorted.iter().try_for_each(|(trace, span)| write_span(&mut out, *trace, span))?;
        out.flush()?;
        self.extents.push(start..out.stream_position()?);
        Ok(())
    }

    pub fn read(&self) -> Vec<impl Iterator<Item = io::Result<(TraceId, Span)>>> {
        let run = |(file, extent)| {
            let mut run = BufReader::new(Extent { file, extent });
            std::iter::from_fn(move || match run.fill_buf() {
                Ok([]) => None,
                Ok(_) => Some(read_span(&mut run)),
                Err(error) => Some(Err(error)),
            })
        };
        self.file.iter().cycle().zip(self.extents.iter().cloned()).map(run).collect()
    }
}

struct Extent<'a> {
    file: &'a File,
    extent: Range<u64>,
}

impl Read for Extent<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.seek(SeekFrom::Start(self.extent.start))?;
        let read = self.file.take(self.extent.end - self.extent.start).read(buffer)?;
        self.extent.start += read as u64;
        Ok(read)
    }
}

/// Leaves out what only steering needs: the instance, the endpoint and the sampler's threshold.
fn write_span(out: &mut impl Write, trace: TraceId, span: &Span) -> io::Result<()> {
    let Shape { kind, operation, purpose, peer, follows, threshold: _, endpoint: _ } = &*span.shape;
    out.write_all(&trace.0.to_le_bytes())?;
    for number in [span.id.get(), span.parent.map_or(0, SpanId::get), span.start, span.end] {
        out.write_all(&number.to_le_bytes())?;
    }
    let (rank, peer) = peer.as_ref().map_or((0, ""), |peer| (peer.rank, &*peer.name));
    out.write_all(&[*kind as u8, *purpose as u8, (*follows).into(), span.resource.outside.into(), rank])?;
    for name in [&**span.service(), &**operation, peer] {
        out.write_all(&(name.len() as u16).to_le_bytes())?;
        out.write_all(name.as_bytes())?;
    }
    Ok(())
}

fn read_span(input: &mut impl Read) -> io::Result<(TraceId, Span)> {
    let trace = TraceId(u128::from_le_bytes(bytes(input)?));
    let mut number = || bytes(input).map(u64::from_le_bytes);
    let (id, parent, start, end) = (number()?, number()?, number()?, number()?);
    let [kind, purpose, follows, outside, rank] = bytes(input)?;
    let (service, operation, peer) = (name(input)?, name(input)?, name(input)?);

    let span = || {
        let shape = Shape {
            kind: Kind::ALL.into_iter().find(|each| *each as u8 == kind)?,
            operation,
            purpose: Purpose::ALL.into_iter().find(|each| *each as u8 == purpose)?,
            peer: (!peer.is_empty()).then_some(Peer { rank, name: peer }),
            follows: follows != 0,
            threshold: None,
            endpoint: None,
        };
        let resource = Arc::new(Resource { service, instance: Arc::default(), outside: outside != 0 });
        Some(Span { id: SpanId::new(id)?, parent: SpanId::new(parent), start, end, resource, shape: Arc::new(shape) })
    };
    Ok((trace, span().ok_or(io::ErrorKind::InvalidData)?))
}

fn bytes<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

fn name(input: &mut impl Read) -> io::Result<Name> {
    let mut text = vec![0; u16::from_le_bytes(bytes(input)?).into()];
    input.read_exact(&mut text)?;
    Ok(String::from_utf8_lossy(&text).into())
}
