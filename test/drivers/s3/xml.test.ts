// Fuzzes our XML scanner against sax, in its strict mode.
import fc from 'fast-check';
import sax from 'sax';
import { expect, test } from 'vitest';
import { Xml } from '../../../src/drivers/s3/xml.js';
import { isStoreError } from '../../../src/store/errors.js';
import { damaged, joined, runs, several } from '../network/fuzzing.js';

const FIELDS = ['Key', 'KeyCount', 'Size'];

/** What a driver would take from a listing. Undefined if it is refused. */
function ours(text) {
  const xml = new Xml(Buffer.from(text));
  const fieldsOf = (scope) => FIELDS.map((name) => scope.text(name));
  try {
    return xml.closes('List') ? [xml, ...xml.elements('Entry')].map(fieldsOf) : undefined;
  } catch (error) {
    if (isStoreError(error, 'unavailable')) return undefined;
    throw error;
  }
}

/** With `lax`, it reads on past a bad reference, which we notice only in text that is asked for. */
function theirs(text, { lax = false } = {}) {
  const parser = sax.parser(true, { strictEntities: true });
  const open = [{ children: [], text: '' }];
  let failed = false;
  parser.onopentag = ({ name }) => {
    const element = { name, children: [], text: '' };
    open.at(-1).children.push(element);
    open.push(element);
  };
  parser.onclosetag = () => open.pop();
  parser.ontext = parser.oncdata = (characters) => (open.at(-1).text += characters);
  parser.onerror = ({ message }) => {
    if (lax && /Invalid character (entity|in entity name)/.test(message)) open.at(-1).text += '(invalid)';
    else failed = true;
    parser.resume();
  };
  parser.write(text).close();
  const all = (element, name) => (element.name === name ? [element] : element.children.flatMap((it) => all(it, name)));
  const [root] = open[0].children;
  return failed ? undefined : [root, ...all(root, 'Entry')].map((it) => FIELDS.map((name) => all(it, name)[0]?.text));
}

const aside = fc.constantFrom('', '\n  ', '<!-- <Key>no</Key> -->', '<?note <Entry> ?>');
const characters = several(
  fc.constantFrom(
    ...['a', ' ', '\n', '>', '"', ';', 'é', '😀', '\ufffd', '&lt;', '&gt;', '&amp;', '&quot;', '&apos;', '&amp;lt;'],
    ...['&#13;', '&#0065;', '&#xe9;', '&#x1F600;', '&#x10FFFD;', '&#1114109;', '<!-- & -->'],
    ...['<![CDATA[</Key>&amp;]]>', '<![CDATA[]]>', '<![CDATA[]]]>'],
  ),
  4,
);
const attributes = fc.constantFrom('', '', ' ', ' xmlns="http://s3/"', ` a='/>' b = "&amp;"\n`);
const element = (name, content) =>
  fc.oneof(
    { weight: 5, arbitrary: joined(`<${name}`, attributes, '>', content, `</${name}`, fc.constantFrom('>', ' >')) },
    joined(`<${name}`, attributes, '/>'),
  );
const field = fc.oneof(...FIELDS.map((name) => element(name, characters)));
const entry = element('Entry', several(fc.oneof(field, field, aside, element('Owner', field)), 4));
const prolog = fc.constantFrom('', '<?xml version="1.0" encoding="UTF-8"?>\n', '\ufeff', '  ');
const listing = joined(prolog, aside, element('List', several(fc.oneof(entry, entry, field, aside), 4)), aside);

test('reads a valid document as sax does', () => {
  const agrees = (text) => void expect(ours(text) ?? 'refused').toEqual(theirs(text));
  fc.assert(fc.property(listing, agrees), runs(300));
});

test('refuses a document that is cut anywhere before its end', () => {
  const refuses = (content) => {
    const text = `<List>${content}</List>`;
    expect(Array.from(text, (_, at) => ours(text.slice(0, at))).filter(Boolean)).toEqual([]);
  };
  fc.assert(fc.property(several(entry, 2), refuses), runs(30));
});

test('refuses a damaged document, or reads what sax reads', () => {
  const splinters = [...'<>/&;#x"\'=!?-[] 0', '<Key>', '</Key>', '</Entry>', '<!--', '-->', '<![CDATA[', ']]>'];
  const agrees = (edited) => {
    // After a bare ampersand, sax cannot find its place again.
    const text = edited.toWellFormed().replace(/&(?!#?\w+;)/g, '&bare;');
    const found = ours(text);
    const hasControlCharacter = /\\(u00[01]|[bf])/.test(JSON.stringify(found));
    if (found && !hasControlCharacter) expect(found).toEqual(theirs(text, { lax: true }));
  };
  fc.assert(fc.property(damaged(listing, splinters), agrees), runs(1500));
});

test.for(['&nbsp;', '&constructor;', 'a & b', '&#0;', '&#xD800;', '&#x110000;', '&#X41;', 'a<b/>c'])(
  'refuses the text %s',
  (text) => expect(ours(`<List><Key>${text}</Key></List>`)).toBeUndefined(),
);

test('refuses text that is not UTF-8, and a document that defines entities', () => {
  expect(() => new Xml(Buffer.from('<List><Key>\xe9</Key></List>', 'latin1')).text('Key')).toThrow(/invalid text/);
  expect(ours('<!DOCTYPE List [<!ENTITY lt "x">]><List><Key>&lt;</Key></List>')).toBeUndefined();
});

test('keeps the control characters of a key', () => {
  expect(ours('<List><Key>&#x1;\r\n</Key></List>')[0][0]).toBe('\x01\r\n');
});

test('a sloppy or truncated error still gives its code, and no list of elements', () => {
  for (const rest of ['<Message>a & b</Message></Error>', '<Message>a < b</Message></Error>', '<Message>a']) {
    const xml = new Xml(Buffer.from(`<Error><Code>SlowDown</Code>${rest}`));
    expect([xml.text('Code'), xml.text('Message')]).toEqual(['SlowDown', undefined]);
  }
  expect(() => [...new Xml(Buffer.from('<List><Error></List>')).elements('Error')]).toThrow(/not well-formed/);
});

test.for(['<!--', '<![CDATA[', '<?a ', '<a b="c" ', '<a>', '&a', ' '])('a flood of %j is refused', (unit) => {
  expect(ours(`<List><Key>${unit.repeat(100_000)}</Key>`)).toBeUndefined();
});
