import type { Criterion } from './match';
import { type Directive, parseDirective } from './syntax';

/** When a block applies. Includes are flattened into blocks that apply only if their `parent` does. */
export type Condition = Partial<Pick<Block, 'parent' | 'patterns' | 'criteria' | 'opening' | 'include'>>;

/**
 * `base` is the folder that a file's relative Include paths start from, and `depth` is how many Includes led
 * to the file.
 */
export interface Nesting {
  base: string;
  depth: number;
}

/** Consecutive config lines under one condition. They are parsed lazily, since most blocks never apply. */
export class Block {
  readonly parent: Block | undefined;
  readonly patterns: string[] | undefined;
  readonly criteria: Criterion[] | undefined;
  /** The `Host` or `Match` line, if the block starts with one. */
  readonly opening: Directive | undefined;
  /**
   * An Include just before this block whose path has tokens such as `%h`, and so must be read again for each
   * host.
   */
  readonly include: (Nesting & { directive: Directive }) | undefined;
  /** Where the block ends in its file's text. */
  endOffset: number | undefined;
  private parsed: Directive[] | undefined;

  constructor(
    readonly order: number,
    private readonly source: { file: string; text: string },
    /**
     * The offset of the end of the line that comes just before the block's lines. `startLine` is the number
     * of that line.
     */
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
