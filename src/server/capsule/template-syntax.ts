// Parses the language of Go's text/template, which the reference capsule server uses for its pages.
import { Failure } from '../../base/errors';

const MAX_NESTING = 100;

export type Operand =
  | { kind: 'literal'; value: unknown }
  | { kind: 'function'; name: string }
  /** `start` is the dot, a variable's name, or a pipeline in parentheses. */
  | { kind: 'fields'; start: string | Pipeline; fields: string[] };

export interface Pipeline {
  variables: string[];
  /** The assignment uses `:=` and not `=`. */
  declares: boolean;
  commands: Operand[][];
}

export type Node =
  | { kind: 'text'; text: string }
  | { kind: 'action'; pipeline: Pipeline }
  | { kind: 'template'; name: string; pipeline?: Pipeline }
  | { kind: 'if' | 'with' | 'range'; pipeline: Pipeline; body: Node[]; otherwise: Node[] };

const STRING = /"(?:\\.|[^"\\\n])*"|`[^`]*`/.source;
const ACTION = new RegExp(String.raw`\{\{(-\s)?(/\*[^]*?\*/|(?:${STRING}|[^"\x60])*?)(\s-)?\}\}`, 'g');
const TOKEN = new RegExp(String.raw`${STRING}|:=|[|(,=]|\)(?:\.\w+)*|[^\s|(),=:]+|\S`, 'g');
const CONSTANTS: Record<string, unknown> = { true: true, false: false, nil: undefined };

export const badTemplate = (why: string): Error => new Failure(`the template ${why}`);

function readOperand(tokens: string[], depth: number): Operand {
  const token = tokens.shift() ?? '';
  if (token === '(') {
    const start = readPipeline(tokens, depth + 1);
    const closing = tokens.shift();
    if (!closing) throw badTemplate('has a ( that is never closed');
    return { kind: 'fields', start, fields: closing.split('.').slice(1) };
  }
  if (token.startsWith('`')) return { kind: 'literal', value: token.slice(1, -1) };
  if (/^(".*"|-?\d+(\.\d+)?)$/.test(token)) {
    try {
      return {
        kind: 'literal',
        value: JSON.parse(token.replace(/\\(?:x(..)|.)/g, (all, hex) => (hex ? `\\u00${hex}` : all))),
      };
    } catch {
      throw badTemplate(`has ${token}, which is not supported`);
    }
  }
  if (Object.hasOwn(CONSTANTS, token)) return { kind: 'literal', value: CONSTANTS[token] };
  if (!/^[.$]/.test(token)) return { kind: 'function', name: token };
  const [start, ...fields] = token.split('.');
  return { kind: 'fields', start: start || '.', fields: fields.filter(Boolean) };
}

function readPipeline(tokens: string[], depth = 0): Pipeline {
  if (depth > MAX_NESTING) throw badTemplate(`is nested more than ${MAX_NESTING} deep`);
  const assignment = [1, 3].find((at) => tokens[0]?.startsWith('$') && /^:?=$/.test(tokens[at] ?? ''));
  const head = tokens.splice(0, assignment ? assignment + 1 : 0);
  const commands: Operand[][] = [[]];
  while (tokens[0] !== undefined && !tokens[0].startsWith(')')) {
    if (tokens[0] === '|') {
      tokens.shift();
      commands.push([]);
    } else {
      commands.at(-1)?.push(readOperand(tokens, depth));
    }
  }
  if (commands.some(({ length }) => length === 0) || (depth === 0 && tokens.length > 0))
    throw badTemplate('has an action that is not complete');
  return {
    variables: head.filter((token) => token.startsWith('$')),
    declares: head.includes(':='),
    commands,
  };
}

/** Splits a template into pieces of text and the token lists of its actions, in reverse order for popping. */
function split(source: string): (string | string[])[] {
  const pieces: (string | string[])[] = [];
  let at = 0;
  let trimsStart = false;
  const addText = (end: number, trimsEnd: boolean): void => {
    const text = trimsStart ? source.slice(at, end).trimStart() : source.slice(at, end);
    if (text.includes('{{')) throw badTemplate('has a {{ that is never closed');
    pieces.push(trimsEnd ? text.trimEnd() : text);
  };
  for (const { 0: whole, 1: before, 2: inside = '', 3: after, index } of source.matchAll(ACTION)) {
    addText(index, before !== undefined);
    if (!inside.startsWith('/*')) pieces.push(inside.match(TOKEN) ?? []);
    at = index + whole.length;
    trimsStart = after !== undefined;
  }
  addText(source.length, false);
  return pieces.reverse();
}

/** Returns the templates by name. The page itself has the empty name. */
export function parseTemplate(source: string): Map<string, Node[]> {
  const pieces = split(source);
  const templates = new Map<string, Node[]>();

  const readUntilEnd = (depth: number): { nodes: Node[]; ending?: string[] } => {
    if (depth > MAX_NESTING) throw badTemplate(`is nested more than ${MAX_NESTING} deep`);
    const nodes: Node[] = [];
    for (let piece = pieces.pop(); piece !== undefined; piece = pieces.pop()) {
      if (typeof piece === 'string') nodes.push({ kind: 'text', text: piece });
      else if (depth > 0 && (piece[0] === 'end' || piece[0] === 'else')) return { nodes, ending: piece };
      else nodes.push(...readAction(piece, depth));
    }
    if (depth > 0) throw badTemplate('lacks an {{ end }}');
    return { nodes };
  };

  const readAction = (tokens: string[], depth: number): Node[] => {
    const [kind, ...rest] = tokens;
    if (kind === 'define' || kind === 'block' || kind === 'template') {
      const name = rest.shift() ?? '""';
      if (kind !== 'template') templates.set(name, readUntilEnd(depth + 1).nodes);
      return kind === 'define'
        ? []
        : [{ kind: 'template', name, pipeline: rest.length > 0 ? readPipeline(rest) : undefined }];
    }
    if (kind !== 'if' && kind !== 'with' && kind !== 'range')
      return [{ kind: 'action', pipeline: readPipeline(tokens) }];
    const { nodes: body, ending: [word, ...chained] = [] } = readUntilEnd(depth + 1);
    let otherwise: Node[] = [];
    if (word !== 'end')
      otherwise = chained.length > 0 ? readAction(chained, depth + 1) : readUntilEnd(depth + 1).nodes;
    return [{ kind, pipeline: readPipeline(rest), body, otherwise }];
  };

  return templates.set('', readUntilEnd(0).nodes);
}
