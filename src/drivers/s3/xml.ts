// Reads the flat XML of S3's listings and errors. A general parser takes some twenty times as long over a listing.
const ENTITIES: Record<string, string> = { lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" };

function unescape(text: string): string {
  if (!text.includes('&')) return text;
  return text.replace(
    /&(?:#x([\da-f]{1,5})|#(\d{1,6})|([a-z]+));/gi,
    (entity, hex?: string, decimal?: string, name?: string) => {
      if (name) return ENTITIES[name] ?? entity;
      return String.fromCodePoint(hex ? parseInt(hex, 16) : Number(decimal));
    },
  );
}

/** A document, or the inside of one of its elements. */
export class Xml {
  constructor(
    private readonly bytes: Buffer,
    /** Decoded as Latin-1, so that string indexes equal byte offsets in `bytes`, counted from `offset`. */
    private readonly markup = bytes.toString('latin1'),
    private readonly offset = 0,
  ) {}

  /** Whether the document ends with this element's closing tag. A truncated one does not. */
  closes(name: string): boolean {
    return this.markup.trimEnd().endsWith(`</${name}>`);
  }

  /** The text of the first such element. It is a copy: a slice would keep the whole document in memory. */
  text(name: string): string | undefined {
    const tag = this.markup.indexOf(`<${name}>`);
    if (tag < 0) return undefined;
    const start = tag + name.length + 2;
    return unescape(this.bytes.toString('utf8', this.offset + start, this.offset + this.markup.indexOf('<', start)));
  }

  *elements(name: string): Generator<Xml> {
    const [open, close] = [`<${name}>`, `</${name}>`];
    for (let start = this.markup.indexOf(open); start >= 0;) {
      const end = this.markup.indexOf(close, start);
      if (end < 0) return;
      yield new Xml(this.bytes, this.markup.slice(start, end + 1), this.offset + start);
      start = this.markup.indexOf(open, end);
    }
  }
}
