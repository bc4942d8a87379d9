import type { Preferences } from '../../storage/preferences';
import { isKeyName } from '../screen/input';
import { ADDED_LATER, BINDINGS, type Binding, type Scope, scopesWith } from './bindings';

export interface ResolvedBinding {
  scope: Scope;
  action: string;
  keys: readonly string[];
  label: string;
  hint?: string;
  isMinor?: boolean;
}

const SCOPES = Object.keys(BINDINGS) as Scope[];
const idOf = ({ scope, action }: ResolvedBinding): string => `${scope}.${action}`;

const DEFAULTS: ResolvedBinding[] = SCOPES.flatMap((scope) =>
  Object.entries<Binding>(BINDINGS[scope]).map(([action, [keys, label, hint, rank]]) => ({
    scope,
    action,
    keys,
    label,
    hint,
    isMinor: rank === 'minor',
  })),
);

/** Normalises a key's name, such as `Ctrl-X` to `ctrl+x`. A single character keeps its case. */
const normalize = (key: string): string =>
  [...key].length === 1
    ? key
    : key
        .toLowerCase()
        .replace(/^(ctrl|shift|alt)-/, '$1+')
        .replace('escape', 'esc');

/**
 * The key bindings with the user's overrides applied. An override that cannot work is listed in `problems`
 * and ignored.
 */
export class Keymap {
  readonly problems: string[] = [];
  private readonly bindings: ResolvedBinding[];

  constructor(overrides: Preferences['keys'] = {}) {
    const changed = new Map<string, string[]>();
    for (const [scope, actions] of Object.entries(overrides)) {
      for (const [action, wanted] of Object.entries(actions)) {
        const id = `${scope}.${action}`;
        const keys = [wanted].flat().map(normalize);
        const odd = keys.find((key) => !isKeyName(key));
        if (!DEFAULTS.some((bound) => idOf(bound) === id)) this.problems.push(`keys.${id} is not an action`);
        else if (odd !== undefined) this.problems.push(`keys.${id}: "${odd}" is not a key`);
        else if (id === 'shell.prefix' && keys.length === 0) this.problems.push(`keys.${id} cannot be empty`);
        else changed.set(id, keys);
      }
    }
    const wanted = Object.fromEntries(changed);
    // Dropping one override restores its default keys, which may clash with another override, so repeat until
    // none clashes.
    for (;;) {
      this.bindings = DEFAULTS.map((bound) => ({ ...bound, keys: changed.get(idOf(bound)) ?? bound.keys }));
      const clash = this.bindings
        .filter((bound) => changed.has(idOf(bound)))
        .flatMap((bound) => this.clashesOf(bound))[0];
      if (!clash) break;
      const other = idOf(clash.other);
      if (ADDED_LATER.has(other) && !(other in wanted)) {
        changed.set(
          other,
          clash.other.keys.filter((key) => key !== clash.key),
        );
        continue;
      }
      this.problems.push(`keys.${idOf(clash.bound)}: "${clash.key}" clashes with ${idOf(clash.other)}`);
      changed.delete(idOf(clash.bound));
    }
  }

  /**
   * The bindings that are active in a scope, most specific first. A key appears only in the first binding
   * that has it.
   */
  active(scope: Scope): ResolvedBinding[] {
    const taken = new Set<string>();
    return scopesWith(scope).flatMap((each) =>
      this.inScope(each).map((bound) => ({
        ...bound,
        keys: bound.keys.filter((key) => {
          const isFree = !taken.has(key);
          taken.add(key);
          return isFree;
        }),
      })),
    );
  }

  inScope(scope: Scope): ResolvedBinding[] {
    return this.bindings.filter((bound) => bound.scope === scope);
  }

  find(scope: Scope, key: string): ResolvedBinding | undefined {
    return this.active(scope).find(({ keys }) => keys.includes(key));
  }

  /** The key to name in a message. For an action with no key, it is the way to find it in the palette. */
  keyFor<S extends Scope>(scope: S, action: keyof (typeof BINDINGS)[S]): string {
    return this.inScope(scope).find((bound) => bound.action === action)?.keys[0] ?? `:${String(action)}`;
  }

  private clashesOf(
    bound: ResolvedBinding,
  ): { bound: ResolvedBinding; other: ResolvedBinding; key: string }[] {
    const together = (other: ResolvedBinding): boolean =>
      scopesWith(bound.scope).includes(other.scope) || scopesWith(other.scope).includes(bound.scope);
    const byDefault = (each: ResolvedBinding, key: string): boolean =>
      DEFAULTS.some((found) => idOf(found) === idOf(each) && found.keys.includes(key));
    return this.bindings
      .filter((other) => other !== bound && together(other))
      .flatMap((other) =>
        bound.keys
          .filter((key) => other.keys.includes(key) && !(byDefault(bound, key) && byDefault(other, key)))
          .map((key) => ({ bound, other, key })),
      );
  }
}
