// A composite prefixes versions and upload ids with `@MEMBER:`, so any process can route them to their member without a
// request.

const TAGS = /^(?:@\w+:)+/;

export const tagFor = (member: string) => `@${member}:`;

/** The version as its bucket has it. */
export const untagged = (version: string) => version.replace(TAGS, '');

/** `hot` or `cold`, by the outermost tiered store that the version came through, if any. */
export function tierOf(version: string): string | undefined {
  return /@(hot|cold):/.exec(TAGS.exec(version)?.[0] ?? '')?.[1];
}
