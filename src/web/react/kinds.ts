// What a file is taken for, which decides its icon and its preview.
import { splitExtension } from './paths.js';

const EXTENSIONS = {
  image: 'apng avif bmp gif ico jpeg jpg png svg webp',
  video: 'm4v mkv mov mp4 ogv webm',
  audio: 'aac flac m4a mp3 oga ogg opus wav',
  pdf: 'pdf',
  table: 'csv tsv',
  text: 'cfg conf ini log markdown md rst srt txt vtt',
  code: 'c cc cpp cs css go h htm html java js json jsonl jsx kt mjs php py rb rs sh sql swift tf toml ts tsx xml yaml yml',
  archive: '7z bz2 gz rar tar tgz xz zip zst',
};

export type Kind = keyof typeof EXTENSIONS | 'other';

const KINDS = new Map(
  Object.entries(EXTENSIONS).flatMap(([kind, list]) => list.split(' ').map((name) => [`.${name}`, kind as Kind])),
);

/** By the name first, since many clients store everything as `application/octet-stream`. */
export function kindOf({ name, contentType = '' }: { name: string; contentType?: string }): Kind {
  const byType = /^(image|video|audio|text)(?=\/)|(?<=^application\/)pdf/.exec(contentType)?.[0] as Kind | undefined;
  return KINDS.get(splitExtension(name)[1].toLowerCase()) ?? byType ?? 'other';
}

/** `accept` is as in `<input accept>`. An empty one takes every file. */
export function isAccepted({ name, contentType = '' }: { name: string; contentType?: string }, accept = ''): boolean {
  const type = contentType.toLowerCase().replace(/\s*;.*/, '');
  return (accept.toLowerCase().match(/[^\s,]+/g) ?? ['*/*']).some((pattern) => {
    if (pattern.startsWith('.')) return name.toLowerCase().endsWith(pattern);
    return pattern === '*/*' || pattern === type || pattern === type.replace(/\/.*/, '/*');
  });
}
