// Through a store made of others, a version or an upload's id starts with `@MEMBER:`. It then leads to its member with
// no request, in this process or a later one.

const TAGS = /^(?:@\w+:)+/;

export const tagFor = (member: string) => `@${member}:`;

/** The version as its bucket has it. */
export const untagged = (version: string) => version.replace(TAGS, '');

/** Of the outermost tiered store that the version came through, if any. */
export function tierOf(version: string): string | undefined {
  return /@(hot|cold):/.exec(TAGS.exec(version)?.[0] ?? '')?.[1];
}
