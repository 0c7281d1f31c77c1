import { join } from 'node:path';
import ts from 'typescript';

/** Their parts are reached by name: a JSON report, and the types that are computed from the option tables. */
const OPAQUE = ['MountStatus', 'Settings', 'StoreOptions'];

/** The names that src/index.ts exports, and the types that their declarations name and it does not export. */
export function exportedTypes() {
  const source = join(import.meta.dirname, '../../src/');
  const options = { module: ts.ModuleKind.Preserve, noLib: true, types: [] };
  const host = ts.createCompilerHost(options);
  // Other packages export their own types, and reading them would take seconds.
  const fileExists = (path) => path.startsWith(source) && ts.sys.fileExists(path);
  const program = ts.createProgram([`${source}index.ts`], options, { ...host, fileExists });
  const checker = program.getTypeChecker();
  const resolved = (symbol) => (symbol?.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const exportsOf = (module) =>
    checker
      .getExportsOfModule(module)
      .map(resolved)
      .flatMap((one) => (one.flags & ts.SymbolFlags.ValueModule ? exportsOf(one) : one));
  const exported = new Set(exportsOf(checker.getSymbolAtLocation(program.getSourceFile(`${source}index.ts`))));

  const missing = new Set();
  const isHidden = (node) =>
    ts.isBlock(node) ||
    ts.isHeritageClause(node) ||
    (node.name && ts.isPrivateIdentifier(node.name)) ||
    ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private ||
    ts.getJSDocTags(node).some(({ tagName }) => tagName.text === 'internal');
  function visit(node) {
    if (isHidden(node)) return;
    const named = ts.isTypeReferenceNode(node) && resolved(checker.getSymbolAtLocation(node.typeName));
    const isOurs = named?.declarations?.some((declaration) => declaration.parent === declaration.getSourceFile());
    if (isOurs && !exported.has(named))
      missing.add(`${named.name} ${named.declarations[0].getSourceFile().fileName.slice(source.length)}`);
    ts.forEachChild(node, visit);
  }
  for (const { name, declarations = [] } of exported) if (!OPAQUE.includes(name)) declarations.forEach(visit);
  return { exported: [...exported].map(({ name }) => name), missing: [...missing] };
}
