import type { Criterion } from './match';
import { type Directive, parseDirective } from './syntax';

/** When a block applies. Includes are flattened into blocks that apply only if their `parent` does. */
export type Condition = Partial<Pick<Block, 'parent' | 'patterns' | 'criteria' | 'opening' | 'include'>>;

/** Where a file's relative Include lines start from, and how many files it is within. */
export interface Nesting {
  base: string;
  depth: number;
}

/** A run of lines under one condition. They are parsed when first needed, and most never are. */
export class Block {
  readonly parent: Block | undefined;
  readonly patterns: string[] | undefined;
  readonly criteria: Criterion[] | undefined;
  /** The `Host` or `Match` line, if the block starts with one. */
  readonly opening: Directive | undefined;
  /** An Include just before its lines, with tokens such as `%h`. It is read afresh for each host. */
  readonly include: (Nesting & { directive: Directive }) | undefined;
  /** Where it ends in its file's text. */
  endOffset: number | undefined;
  private parsed: Directive[] | undefined;

  constructor(
    readonly order: number,
    private readonly source: { file: string; text: string },
    /** It starts with the end of the line before its first, which is line `startLine`. */
    private readonly startOffset: number,
    private readonly startLine: number,
    condition: Condition,
  ) {
    this.parent = condition.parent;
    this.patterns = condition.patterns;
    this.criteria = condition.criteria;
    this.opening = condition.opening;
    this.include = condition.include;
  }

  get isBlank(): boolean {
    return this.lines.every((text) => /^\s*(?:#|$)/.test(text));
  }

  get directives(): Directive[] {
    this.parsed ??= this.lines.flatMap(
      (text, index) => parseDirective(text, this.source.file, this.startLine + index) ?? [],
    );
    return this.parsed;
  }

  private get lines(): string[] {
    return this.source.text.slice(this.startOffset, this.endOffset).split('\n');
  }
}
