import { Failure, reason } from '../base/errors';
import type { TomlTable } from '../storage/toml-file';
import type { Variables } from '../system/paths';

/** Something is wrong with one key of a tunnel. */
export class FieldError extends Failure {
  constructor(
    readonly key: string,
    message: string,
  ) {
    super(message);
  }
}

/**
 * Reads one `[[tunnels]]` table as the tunnel manager `boring` does: keys are case-insensitive, and
 * `$VARIABLES` in values are expanded.
 */
export class Fields {
  private readonly keys: Map<string, string>;

  constructor(
    private readonly table: TomlTable,
    private readonly variables: Variables,
    known: string[],
  ) {
    this.keys = new Map(Object.keys(table).map((key) => [key.toLowerCase(), key]));
    const unknown = Object.keys(table).find((key) => !known.includes(key.toLowerCase()));
    if (unknown) throw new FieldError(unknown, `"${unknown}" is not one of ${known.join(', ')}`);
  }

  optional<T>(key: string, read: (text: string) => T): T | undefined {
    return this.reading(key, (value) => {
      if (typeof value !== 'string' && typeof value !== 'number')
        throw new Failure('it must be text or a number');
      const text = this.expand(String(value)).trim();
      return text === '' ? undefined : read(text);
    });
  }

  required<T>(key: string, read: (text: string) => T): T {
    const value = this.optional(key, read);
    if (value === undefined) throw new FieldError(key, `"${key}" is missing`);
    return value;
  }

  /** A list, or one text with spaces or commas between the items. */
  list<T>(key: string, read: (text: string) => T): T[] {
    const items = (value: unknown): string[] =>
      this.expand([value].flat().join(' '))
        .split(/[\s,]+/)
        .filter(Boolean);
    return this.reading(key, (value) => items(value).map(read)) ?? [];
  }

  /** A list, or a boolean: `true` gives `usual` and `false` gives an empty list. */
  listOrFlag<T>(key: string, read: (text: string) => T, usual: T[]): T[] {
    const value = this.table[this.keys.get(key) ?? key];
    if (typeof value !== 'boolean') return this.list(key, read);
    return value ? usual : [];
  }

  flag(key: string): boolean | undefined {
    return this.reading(key, (value) => {
      if (typeof value !== 'boolean') throw new Failure('it must be true or false');
      return value;
    });
  }

  private reading<T>(key: string, read: (value: unknown) => T): T | undefined {
    const spelled = this.keys.get(key) ?? key;
    try {
      return this.table[spelled] === undefined ? undefined : read(this.table[spelled]);
    } catch (error) {
      throw new FieldError(spelled, `${key}: ${reason(error)}`);
    }
  }

  private expand(text: string): string {
    return text.replace(/\$(?:\{(\w+)(?::-([^}]*))?\}|([a-z_]\w*))/gi, (whole, braced, fallback, bare) => {
      const value = this.variables[braced ?? bare] || fallback;
      if (typeof value !== 'string') throw new Failure(`${whole} is not set`);
      return value;
    });
  }
}
