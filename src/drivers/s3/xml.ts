// Reads the XML of S3's listings and errors. A general parser takes some twenty times as long over a listing.
// It departs from XML 1.0 where keys need it: control characters are allowed, and a CR stays a CR.
import { isUtf8 } from 'node:buffer';
import { StoreError } from '../../store/errors.js';

const NAME = String.raw`[A-Za-z_][\w.:-]*`;
const SPACE = String.raw`[ \t\r\n]`;
const ATTRIBUTE = `${SPACE}+${NAME}${SPACE}*=${SPACE}*(?:"[^"<]*"|'[^'<]*')`;
const START_TAG = new RegExp(`<(${NAME})(?:${ATTRIBUTE})*${SPACE}*/?>`, 'y');
const END_OF_TAG = new RegExp(`${SPACE}*>`, 'y');
const BLANK = new RegExp(`^${SPACE}*$`);
/** A CDATA section, whose text is captured, a comment or a processing instruction. */
const SECTION = String.raw`<!\[CDATA\[([^]*?)\]\]>|<!--(?:[^-]|-[^-])*-->|<\?${NAME}(?:${SPACE}[^]*?)?\?>`;
const SECTION_HERE = new RegExp(SECTION, 'y');
const NOT_PLAIN_TEXT = new RegExp(String.raw`${SECTION}|&(#?\w+);|[&<]`, 'g');
const BYTE_ORDER_MARK = '\xef\xbb\xbf';
const ENTITIES = new Map(Object.entries({ lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" }));

interface Element {
  name: string;
  /** The byte offsets of its content. `end` is undefined until its end tag is seen. */
  start: number;
  end: number | undefined;
  /** The index of the first element that is not inside it. */
  next: number;
}

interface Document {
  bytes: Buffer;
  /** In the order of their start tags, up to the first fault. */
  elements: Element[];
  wellFormed: boolean;
}

/** Where a match of the sticky pattern at `at` ends, or 0 if there is none. */
function skip(pattern: RegExp, markup: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(markup) ? pattern.lastIndex : 0;
}

/** Fills `elements`, and returns whether the markup is one whole document. Text is checked when it is read. */
function scan(markup: string, elements: Element[]): boolean {
  const open: Element[] = [];
  let at = markup.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.length : 0;
  do {
    const [tag, parent] = [markup.indexOf('<', at), open.at(-1)];
    if (!parent && !BLANK.test(markup.slice(at, tag < 0 ? undefined : tag))) return false;
    if (tag < 0) return !parent && elements.length > 0;

    const kind = markup[tag + 1];
    if (kind === '/') {
      if (!parent || !markup.startsWith(parent.name, tag + 2)) return false;
      at = skip(END_OF_TAG, markup, tag + 2 + parent.name.length);
      if (at > 0) [parent.end, parent.next] = [tag, elements.length];
      open.pop();
    } else if (kind === '!' || kind === '?') {
      if (!parent && markup[tag + 2] === '[') return false;
      at = skip(SECTION_HERE, markup, tag);
    } else {
      START_TAG.lastIndex = tag;
      const name = START_TAG.exec(markup)?.[1];
      if (name === undefined || (!parent && elements.length > 0)) return false;
      at = START_TAG.lastIndex;
      const element = { name, start: at, end: markup[at - 2] === '/' ? at : undefined, next: elements.length + 1 };
      elements.push(element);
      if (element.end === undefined) open.push(element);
    }
  } while (at > 0);
  return false;
}

function parse(bytes: Buffer): Document {
  const elements: Element[] = [];
  // In Latin-1, string indexes equal byte offsets.
  return { bytes, elements, wellFormed: scan(bytes.toString('latin1'), elements) };
}

function resolve(reference: string): string | undefined {
  if (!/^#(\d+|x[\da-fA-F]+)$/.test(reference)) return ENTITIES.get(reference);
  const code = Number(reference.replace('#', '0'));
  const isCharacter = code > 0 && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
  return isCharacter ? String.fromCodePoint(code) : undefined;
}

/** Undefined unless the content is valid text. It is a copy: a slice would keep the whole document in memory. */
function textOf(bytes: Buffer, start: number, end: number): string | undefined {
  const content = bytes.toString('utf8', start, end);
  if (content.includes('\ufffd') && !isUtf8(bytes.subarray(start, end))) return undefined;
  if (!content.includes('&') && !content.includes('<')) return content;
  let [text, at] = ['', 0];
  NOT_PLAIN_TEXT.lastIndex = 0;
  for (let match; (match = NOT_PLAIN_TEXT.exec(content)); at = NOT_PLAIN_TEXT.lastIndex) {
    const [whole, characters = '', reference] = match;
    const meaning = reference === undefined ? characters : resolve(reference);
    if (meaning === undefined || whole === '&' || whole === '<') return undefined;
    text += content.slice(at, match.index) + meaning;
  }
  return text + content.slice(at);
}

const invalid = (what: string) => new StoreError('unavailable', `the store's reply ${what}`);

/** A document, or one of its elements. */
export class Xml {
  private readonly document: Document;
  private readonly last: number;

  constructor(
    source: Buffer | Document,
    private readonly first = 0,
    last?: number,
  ) {
    this.document = Buffer.isBuffer(source) ? parse(source) : source;
    this.last = last ?? this.document.elements.length;
  }

  /** Whether the document is well-formed, and has this root. A truncated one is not. */
  closes(name: string): boolean {
    return this.document.wellFormed && this.document.elements[0]?.name === name;
  }

  /**
   * The text of the first such element. Invalid text throws, except in an error or a page that is not XML: there it is
   * left out, so that the reply's status still counts.
   */
  text(name: string): string | undefined {
    const { bytes, elements, wellFormed } = this.document;
    const element = elements[this.indexOf(name, this.first)];
    if (element?.end === undefined) return undefined;
    const text = textOf(bytes, element.start, element.end);
    if (text === undefined && wellFormed && !this.closes('Error')) throw invalid(`has invalid text in <${name}>`);
    return text;
  }

  /** The outermost elements of this name. Throws unless the document is well-formed, or some might be missed. */
  *elements(name: string): Generator<Xml> {
    const { elements, wellFormed } = this.document;
    if (!wellFormed) throw invalid('is not well-formed XML');
    for (let at = this.indexOf(name, this.first), element; (element = elements[at]);) {
      yield new Xml(this.document, at, element.next);
      at = this.indexOf(name, element.next);
    }
  }

  /** The length of `elements` if there is none. */
  private indexOf(name: string, from: number): number {
    const { elements } = this.document;
    for (let at = from; at < this.last; at++) if (elements[at]?.name === name) return at;
    return elements.length;
  }
}
