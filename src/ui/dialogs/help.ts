import { SCOPE_TITLES, type Scope, scopesWith } from '../keys/bindings';
import type { Bound, Keymap } from '../keys/keymap';
import { fit, type Line, styled } from '../widgets/line';
import { Picker } from './picker';
import { Sheet } from './sheet';

const COLUMN_WIDTH = 62;

export function helpSheet(keymap: Keymap, scope: Scope): Sheet {
  const active = keymap.active(scope).filter(({ keys }) => keys.length > 0);
  const lines = scopesWith(scope).flatMap((each, index): Line[] => [
    ...(index > 0 ? [[]] : []),
    [styled('bold', SCOPE_TITLES[each])],
    ...active
      .filter((bound) => bound.scope === each)
      .map(({ keys, label }) => [...fit([styled('title', keys.join(' '))], 18), label]),
  ]);
  const layOut = (width: number): Line[] => {
    if (width < 2 * COLUMN_WIDTH) return lines;
    const half = Math.ceil(lines.length / 2);
    return lines
      .slice(0, half)
      .map((line, row) => [...fit(line, COLUMN_WIDTH), ...(lines[half + row] ?? [])]);
  };
  return new Sheet('Keys', layOut, { width: 2 * COLUMN_WIDTH + 4 });
}

/** Every action: first those of this pane, then those of the others under their pane's name. */
export function palette(keymap: Keymap, scope: Scope, others: Scope[]): Picker<Bound> {
  const here = keymap
    .active(scope)
    .filter((bound) => bound.scope !== 'list' && !['palette', 'prefix', 'back'].includes(bound.action));
  const elsewhere = others
    .flatMap((other) => keymap.inScope(other))
    .filter(({ action }) => action !== 'prefix');
  return new Picker('Actions', [
    ...here.map((bound) => ({ label: bound.label, note: bound.keys[0], value: bound })),
    ...elsewhere.map((bound) => ({
      label: `${SCOPE_TITLES[bound.scope].split(',')[0]}: ${bound.label}`,
      value: bound,
    })),
  ]);
}
