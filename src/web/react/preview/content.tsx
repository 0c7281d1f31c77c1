// A file's content. Nothing stored can run here: markup is shown as text, and SVG only in an <img>.
import { FileQuestionMark } from 'lucide-react';
import { useState } from 'react';
import type { Client, Entry } from '../../client/index.js';
import { formatSize } from '../format.js';
import { usePreviewUrl } from '../hooks/files.js';
import { useLoaded } from '../hooks/queries.js';
import { kindOf } from '../kinds.js';
import { useClient } from '../provider.js';
import { Failure, Loading, Placeholder } from '../widgets/states.js';
import { useLabels } from '../widgets/surface.js';

const TEXT_BYTES = 256 * 1024;

export function Content({ file }: { file: Entry }) {
  const kind = kindOf(file);
  if (kind === 'image' || kind === 'video' || kind === 'audio' || kind === 'pdf') return <Media {...{ file, kind }} />;
  return kind === 'archive' ? <NoPreview /> : <Text file={file} />;
}

function NoPreview() {
  return <Placeholder icon={FileQuestionMark} title={useLabels().noPreview} />;
}

function Media({ file, kind }: { file: Entry; kind: 'image' | 'video' | 'audio' | 'pdf' }) {
  const { data: src, error, refresh } = usePreviewUrl(file);
  const [isBroken, setIsBroken] = useState(false);
  if (error) return <Failure error={error} onRetry={refresh} />;
  if (!src) return <Loading />;
  if (isBroken) return <NoPreview />;

  const source = { src, onError: () => setIsBroken(true) };
  if (kind === 'image') return <img {...source} alt={file.name} />;
  if (kind === 'video') return <video {...source} aria-label={file.name} controls playsInline preload="metadata" />;
  if (kind === 'audio') return <audio {...source} aria-label={file.name} controls preload="metadata" />;
  // Browsers show no PDF in a sandboxed frame. The server makes sure that the link is never served as a page.
  return <iframe src={src} title={file.name} referrerPolicy="no-referrer" />;
}

/** Null for a binary file, which is told by a NUL byte, as Git does. */
async function readText(client: Client, path: string, signal: AbortSignal): Promise<string | null> {
  const text = await (await client.read(path, { end: TEXT_BYTES - 1, signal })).text();
  return text.includes('\0') ? null : text;
}

function Text({ file: { path, version, size } }: { file: Entry }) {
  const [client, labels] = [useClient(), useLabels()];
  const { data, error, refresh } = useLoaded({
    queryKey: ['text', path, version],
    queryFn: ({ signal }) => readText(client, path, signal),
    gcTime: 0,
  });
  if (error) return <Failure error={error} onRetry={refresh} />;
  if (data === undefined) return <Loading />;
  if (data === null) return <NoPreview />;
  return (
    <>
      <pre tabIndex={0}>{data}</pre>
      {size > TEXT_BYTES && <p className="bm-banner">{labels.truncated(formatSize(TEXT_BYTES))}</p>}
    </>
  );
}
