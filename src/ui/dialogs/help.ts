import { SCOPE_TITLES, type Scope, scopesWith } from '../keys/bindings';
import type { Keymap, ResolvedBinding } from '../keys/keymap';
import type { DialogBody } from '../model';
import type { InputEvent } from '../screen/events';
import { hasEveryWord } from '../widgets/best-matches';
import { ListFilter } from '../widgets/filter';
import { column, dim, type Hint, type Row, styled } from '../widgets/line';
import { Picker } from './picker';
import { Sheet } from './sheet';

const COLUMN_WIDTH = 70;
const KEYS_WIDTH = 18;

const searchText = ({ label, action, hint = '' }: ResolvedBinding): string => `${label} ${action} ${hint}`;

function helpRows(keymap: Keymap, scope: Scope, sought: string, width: number): Row[] {
  const matching = keymap
    .active(scope)
    .filter((bound) => bound.keys.length > 0)
    .filter((bound) => bound.keys.includes(sought) || hasEveryWord(searchText(bound), sought));
  const isOneColumn = width < 2 * COLUMN_WIDTH || sought !== '';
  const rowOf = ({ keys, label }: ResolvedBinding): Row => [
    column([styled('title', keys.join(' '))], KEYS_WIDTH),
    column([label], (isOneColumn ? width : COLUMN_WIDTH) - KEYS_WIDTH),
  ];
  const rows = scopesWith(scope)
    .filter((each) => matching.some((bound) => bound.scope === each))
    .flatMap((each): Row[] => [
      [column([], COLUMN_WIDTH)],
      [column([styled('bold', SCOPE_TITLES[each])], COLUMN_WIDTH)],
      ...matching.filter((bound) => bound.scope === each).map(rowOf),
    ])
    .slice(1);
  if (rows.length === 0) return [[dim('No key here does that.')]];
  if (isOneColumn) return rows;
  const half = Math.ceil(rows.length / 2);
  return rows.slice(0, half).map((row, index) => [...row, ...(rows[half + index] ?? [])]);
}

export class HelpSheet extends Sheet {
  private readonly search: ListFilter;

  constructor(keymap: Keymap, scope: Scope) {
    const search = new ListFilter(() => this.layOut());
    super('Keys', (width) => helpRows(keymap, scope, search.text, width), { width: 2 * COLUMN_WIDTH + 4 });
    this.search = search;
  }

  override get keys(): Hint[] {
    return [['/', 'search'], ...super.keys];
  }

  override get body(): DialogBody {
    const field = this.search.row;
    return field.length > 0 ? { ...super.body, head: [field] } : super.body;
  }

  override back(): boolean {
    return this.search.clear();
  }

  override handle(event: InputEvent): void {
    if (this.search.handle(event)) return;
    if (event.type === 'key' && event.name === '/') this.search.start();
    else super.handle(event);
  }

  protected override get page(): number {
    return super.page - (this.search.row.length > 0 ? 1 : 0);
  }
}

/** The command palette: this pane's actions first, then those of the other panes under their pane's name. */
export function palette(keymap: Keymap, scope: Scope, others: Scope[]): Picker<ResolvedBinding> {
  const here = keymap
    .active(scope)
    .filter((bound) => bound.scope !== 'list' && !['palette', 'prefix', 'back'].includes(bound.action));
  const elsewhere = others
    .flatMap((other) => keymap.inScope(other))
    .filter(({ action }) => action !== 'prefix');
  const picks = [
    ...here.map((bound) => ({ label: bound.label, note: bound.keys[0], value: bound })),
    ...elsewhere.map((bound) => ({
      label: `${SCOPE_TITLES[bound.scope].split(',')[0]}: ${bound.label}`,
      value: bound,
    })),
  ];
  // Match whole words and not fuzzily, since Enter runs the first match.
  return new Picker('Actions', picks, { wordsOf: ({ label, value }) => `${label} ${searchText(value)}` });
}
