import { Document, isMap, isNode, isScalar, isSeq, type Node, stringify, visit, type YAMLSeq } from 'yaml';
import { API_VERSION } from './names.ts';
import { type CatalogNode, parseCatalogs } from './parse.ts';
import { CatalogError } from './problem.ts';
import type { Tool } from './schema.ts';
import { listSome } from './suggest.ts';

// Edits replace only the text that must change, so that a diff shows nothing else.

const FORMAT = {
  lineWidth: 0,
  flowCollectionPadding: false,
  verifyAliasOrder: false,
  doubleQuotedAsJSON: true,
} as const;

interface Target {
  file: string;
  /** Picks among several catalogs in the file, and names a new one. */
  catalogName?: string;
}

/**
 * The file's text with `tool` added. If the catalog has that name, version and `requires` already
 * (or only one such version, and `tool` says nothing of `requires`), the given fields are set and the others kept.
 */
export function putTool(text: string | undefined, tool: Tool, { file, catalogName }: Target): string {
  if (!text || /^(\s|#.*)*$/.test(text)) {
    const metadata = { name: catalogName ?? nameAfter(file) };
    const head = stringify({ apiVersion: API_VERSION, kind: 'ClusterSoftwareCatalog', metadata });
    return putTool(`${text?.replace(/(?<=[^\n])$/, '\n') ?? ''}${head}spec:\n  tools: []\n`, tool, { file });
  }
  const { document, path, catalog } = pick(read(text, file), { file, catalogName });
  const listPath = [...path, 'spec', 'tools'];
  const list = document.getIn(listPath, true);
  const index = indexOf(tool, catalog.spec.tools);
  const old = isSeq(list) ? list.items[index] : undefined;
  const fresh = toolNode(tool);

  if (isMap(old) && isMap(fresh)) {
    const before: Record<string, unknown> = catalog.spec.tools[index] ?? {};
    const changed = Object.entries(tool).filter(([key, value]) => value !== undefined && !same(value, before[key]));
    if (changed.length === 0) return text;
    for (const [key] of changed) {
      const [was, now] = [old.get(key, true), fresh.get(key, true)];
      old.set(key, Object.assign(now ?? {}, { comment: was?.comment }));
    }
  } else if (index >= 0) {
    throw new Error(`${file}: ${tool.name}/${tool.version} is written as an alias; spell it out so that it can change`);
  }

  let edited: string;
  if (isSeq(list) && !list.flow) {
    edited = spliceItem(text, list, isMap(old) ? old : fresh);
  } else {
    if (!old)
      document.setIn(listPath, document.createNode([...(isSeq(list) ? list.items : catalog.spec.tools), fresh]));
    edited = spliceDocument(text, document);
  }
  if (text.includes('\r\n')) edited = edited.replace(/\r?\n/g, '\r\n');
  read(edited, file);
  return edited;
}

/** The file's text with each image that `replacements` names changed. */
export function replaceImages(text: string, file: string, replacements: ReadonlyMap<string, string>): string {
  const edits = new Map<number, [end: number, text: string]>();
  for (const document of new Set(read(text, file).map((node) => node.document))) {
    visit(document, {
      Pair(_, { key, value }, ancestors) {
        const image = isNode(value) && 'resolve' in value ? value.resolve(document) : value;
        const isTool = !ancestors.some((node) => 'key' in node && isScalar(node.key) && node.key.value === 'status');
        if (!isTool || !isScalar(key) || key.value !== 'image' || !isScalar(image) || !image.range) return;
        const next = replacements.get(String(image.value));
        const isPlain = image.type === 'PLAIN' && /^[\w./:@-]+$/.test(next ?? '');
        const tail = /\s*$/.exec(text.slice(image.range[0], image.range[1]))?.[0] ?? '';
        if (next) edits.set(image.range[0], [image.range[1], (isPlain ? next : JSON.stringify(next)) + tail]);
      },
    });
  }
  return [...edits]
    .sort(([a], [b]) => b - a)
    .reduce((result, [start, [end, next]]) => result.slice(0, start) + next + result.slice(end), text);
}

function read(text: string, file: string): CatalogNode[] {
  const { nodes, problems } = parseCatalogs(text, file);
  if (problems.length > 0) throw new CatalogError(problems);
  return nodes;
}

function pick(nodes: CatalogNode[], { file, catalogName }: Target): CatalogNode {
  const names = nodes.map(({ catalog }) => catalog.metadata.name);
  const node = nodes.length === 1 ? nodes[0] : nodes[names.indexOf(catalogName ?? '')];
  if (node) return node;
  if (nodes.length === 0) throw new Error(`${file} holds no catalog; name a catalog file, or a new file`);
  throw new Error(`${file} holds several catalogs (${listSome(names)}); say which one, or give each a file`);
}

const nameAfter = (file: string): string =>
  file
    .replace(/^.*\/|\.[^./]*$/g, '')
    .toLowerCase()
    .match(/[a-z0-9]+/g)
    ?.join('-') ?? 'tools';

const same = (a: unknown, b: unknown) => JSON.stringify(a) === JSON.stringify(b);

function indexOf(tool: Tool, tools: readonly Tool[]): number {
  const builds = tools.filter(
    ({ name, version }) => name.toLowerCase() === tool.name.toLowerCase() && version === tool.version,
  );
  const build = builds.find(({ requires = [] }) => same(requires.toSorted(), tool.requires?.toSorted() ?? []));
  const match = build ?? (builds.length === 1 && !tool.requires ? builds[0] : undefined);
  return match ? tools.indexOf(match) : -1;
}

/** Quoted as YAML 1.1 needs, which kubectl reads: there `yes` and `1_000` are not text. */
function toolNode(tool: Tool): Node {
  const document = new Document(tool);
  visit(document, {
    Seq(_, list) {
      list.flow = true;
    },
    Scalar(_, scalar) {
      const { value } = scalar;
      const isQuoted = typeof value === 'string' && /^["'|>]|\n./s.test(stringify(value, { version: '1.1' }));
      if (isQuoted || value === tool.version) scalar.type = 'QUOTE_DOUBLE';
    },
  });
  return document.contents as Node;
}

/** Writes `item` over its old text, or after the last item of a block list if it is new. */
function spliceItem(text: string, list: YAMLSeq, item: Node): string {
  const startOfLine = (offset: number) => text.lastIndexOf('\n', offset - 1) + 1;
  const column = (offset: number) => ' '.repeat(offset - startOfLine(offset));
  if (item.range) {
    const [start, end] = item.range;
    return text.slice(0, start) + render(item, column(start)) + text.slice(text.slice(0, end).trimEnd().length);
  }
  const [start = 0, end = 0] = list.range ?? [];
  const lastLineEnd = text.indexOf('\n', text.slice(0, end).trimEnd().length);
  const at = lastLineEnd < 0 ? text.length : lastLineEnd;
  return `${text.slice(0, at)}\n${column(start)}- ${render(item, `${column(start)}  `)}${text.slice(at)}`;
}

function spliceDocument(text: string, document: Document.Parsed): string {
  const contents = document.contents as Node;
  const [start = 0, end = 0] = contents.range ?? [];
  const written = isJson(text.slice(start, end)) ? JSON.stringify(document, null, 2) : render(contents, '');
  return text.slice(0, start) + written + text.slice(text.slice(0, end).trimEnd().length);
}

/** A mapping's text, less the anchor and comments that stand outside its range and so are still in the file. */
function render(map: Node, indent: string): string {
  const bare = Object.assign(map.clone(), {
    anchor: undefined,
    commentBefore: null,
    comment: null,
    spaceBefore: false,
  });
  const firstKey = isMap(bare) && !bare.flow ? bare.items[0]?.key : undefined;
  if (isNode(firstKey)) Object.assign(firstKey, { commentBefore: null, spaceBefore: false });
  return new Document(bare)
    .toString(FORMAT)
    .trimEnd()
    .replace(/\n(?=.)/g, `\n${indent}`);
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
