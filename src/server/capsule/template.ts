// Executes a template as Go would. The only values are strings, numbers, booleans and the maps that a
// capsule's page is given.
import { badTemplate, type Node, type Operand, type Pipeline, parseTemplate } from './template-syntax';

const MAX_CALL_DEPTH = 100;
const MAX_STEPS = 1_000_000;
const MAX_PAGE_BYTES = 64 * 1024 * 1024;

type Scope = { variables: Map<string, unknown>; outer?: Scope };

const entriesOf = (map: Map<string, unknown>): [string, unknown][] =>
  [...map].sort(([a], [b]) => (a < b ? -1 : 1));
const isTrue = (value: unknown): boolean => Boolean(value instanceof Map ? value.size : value);

function show(value: unknown, missing = '<nil>'): string {
  if (!(value instanceof Map)) return value === undefined ? missing : String(value);
  return `map[${entriesOf(value)
    .map(([key, each]) => `${key}:${show(each)}`)
    .join(' ')}]`;
}

/** Like Go's `print`, puts a space between two values when neither is a string. */
const print = (...values: unknown[]): string =>
  values
    .map(
      (value, at) =>
        (at > 0 && typeof value !== 'string' && typeof values[at - 1] !== 'string' ? ' ' : '') + show(value),
    )
    .join('');

function lookUp(value: unknown, key: unknown): unknown {
  if (value instanceof Map) return value.get(key);
  if (value !== undefined) throw badTemplate(`looks for ${show(key)} in something that has no parts`);
  return undefined;
}

const HTML: Record<string, string> = { '<': '&lt;', '>': '&gt;', '&': '&amp;', '"': '&#34;', "'": '&#39;' };
const ordering = (test: (a: string, b: string) => boolean) => (a: unknown, b: unknown) =>
  test(a as string, b as string);

const FUNCTIONS = new Map<string, (...values: unknown[]) => unknown>(
  Object.entries({
    eq: (first: unknown, ...others: unknown[]) => others.includes(first),
    ne: (a: unknown, b: unknown) => a !== b,
    lt: ordering((a, b) => a < b),
    le: ordering((a, b) => a <= b),
    gt: ordering((a, b) => a > b),
    ge: ordering((a, b) => a >= b),
    not: (value: unknown) => !isTrue(value),
    len: (value: unknown) => (value instanceof Map ? value.size : Buffer.byteLength(show(value, ''))),
    index: (value: unknown, ...keys: unknown[]) => keys.reduce(lookUp, value),
    slice: (text: unknown, ...ends: unknown[]) =>
      Buffer.from(show(text, ''))
        .subarray(...ends.map(Number))
        .toString(),
    print,
    println: (...values: unknown[]) => `${values.map((value) => show(value)).join(' ')}\n`,
    printf: (format: unknown, ...values: unknown[]) =>
      show(format).replace(/%(-?)(\d{0,3})(?:\.(\d+))?([svdqt%])/g, (_, left, width, most, verb) => {
        const text = verb === '%' ? verb : show(values.shift()).slice(0, most && Number(most));
        return (verb === 'q' ? JSON.stringify(text) : text)[left ? 'padEnd' : 'padStart'](Number(width));
      }),
    html: (...values: unknown[]) =>
      print(...values).replace(/[<>&"']/g, (character) => HTML[character] ?? ''),
    urlquery: (...values: unknown[]) =>
      new URLSearchParams({ q: print(...values) })
        .toString()
        .slice(2)
        .replaceAll('*', '%2A')
        .replaceAll('%7E', '~'),
  }),
);

class Run {
  page = '';
  private steps = 0;

  constructor(private readonly templates: Map<string, Node[]>) {}

  call(name: string, dot: unknown, depth: number): void {
    const nodes = this.templates.get(name);
    if (!nodes) throw badTemplate(`uses ${name}, which it does not define`);
    if (depth > MAX_CALL_DEPTH) throw badTemplate(`calls itself more than ${MAX_CALL_DEPTH} deep`);
    this.walk(nodes, dot, { variables: new Map([['$', dot]]) }, depth);
  }

  private walk(nodes: Node[], dot: unknown, outer: Scope, depth: number): void {
    const scope = { variables: new Map(), outer };
    for (const node of nodes) {
      this.steps++;
      if (this.steps > MAX_STEPS || this.page.length > MAX_PAGE_BYTES)
        throw badTemplate('makes too large a page');
      if (node.kind === 'text') {
        this.page += node.text;
      } else if (node.kind === 'template') {
        this.call(node.name, node.pipeline && this.evaluate(node.pipeline, dot, scope), depth + 1);
      } else if (node.kind === 'action') {
        const value = this.evaluate(node.pipeline, dot, scope);
        if (node.pipeline.variables.length === 0) this.page += show(value, '<no value>');
      } else {
        const inner = { variables: new Map(), outer: scope };
        const value = this.evaluate(node.pipeline, dot, inner);
        if (!isTrue(value)) this.walk(node.otherwise, dot, inner, depth);
        else if (node.kind !== 'range')
          this.walk(node.body, node.kind === 'with' ? value : dot, inner, depth);
        else if (!(value instanceof Map)) throw badTemplate('has a range over something that has no parts');
        else
          for (const entry of entriesOf(value)) {
            const names = node.pipeline.variables;
            for (const [at, name] of names.entries()) inner.variables.set(name, entry.at(at - names.length));
            this.walk(node.body, entry[1], inner, depth);
          }
      }
    }
  }

  private evaluate({ variables, declares, commands }: Pipeline, dot: unknown, scope: Scope): unknown {
    let piped: unknown[] = [];
    for (const [first, ...operands] of commands)
      piped = [this.command(first as Operand, operands, piped, dot, scope)];
    for (const name of variables)
      (declares ? scope : this.holderOf(name, scope)).variables.set(name, piped[0]);
    return piped[0];
  }

  private command(
    first: Operand,
    operands: Operand[],
    piped: unknown[],
    dot: unknown,
    scope: Scope,
  ): unknown {
    const value = (operand: Operand): unknown => this.command(operand, [], [], dot, scope);
    if (first.kind === 'literal') return first.value;
    if (first.kind === 'fields') {
      const { start, fields } = first;
      if (typeof start !== 'string') return fields.reduce(lookUp, this.evaluate(start, dot, scope));
      return fields.reduce(lookUp, start === '.' ? dot : this.holderOf(start, scope).variables.get(start));
    }
    const values = [...operands.map(value), ...piped];
    if (first.name === 'and' || first.name === 'or')
      return values.at(values.findIndex((each) => isTrue(each) === (first.name === 'or')));
    const run = FUNCTIONS.get(first.name);
    if (!run) throw badTemplate(`has "${first.name}", which is not supported`);
    return run(...values);
  }

  private holderOf(name: string, scope: Scope | undefined): Scope {
    if (!scope) throw badTemplate(`uses ${name}, which it has not set`);
    return scope.variables.has(name) ? scope : this.holderOf(name, scope.outer);
  }
}

export function fillTemplate(source: string, variables: Record<string, string>): string {
  const run = new Run(parseTemplate(source));
  run.call('', new Map([['env', new Map(Object.entries(variables))]]), 0);
  return run.page;
}
