import { hints, type Line, lineWidth } from '../widgets/line';
import type { Scope } from './bindings';
import type { Bound, Keymap } from './keymap';

type Hint = readonly [key: string, word: string];

/** As many of a scope's hints as fit. Help and quit always stay, since help leads to all the rest. */
export function footerHints(keymap: Keymap, scope: Scope, width: number, first: Hint[] = []): Line {
  // In a scrollback, the keys that lead out of the shell need the prefix.
  const works = ({ scope: own, action }: Bound): boolean =>
    scope !== 'scroll' || own !== 'deck' || action === 'help';
  const shown = keymap.active(scope).filter((bound) => bound.hint && bound.keys.length > 0 && works(bound));
  const pairs = (isOwn: boolean): Hint[] =>
    shown
      .filter((bound) => (bound.scope !== 'deck') === isOwn)
      .map(({ keys, hint }) => [keys[0] ?? '', hint ?? '']);
  const [own, general] = [[...first, ...pairs(true)], pairs(false)];
  const line = (): Line => hints([...own, ...general], width < 100 ? '  ' : '   ');
  while (own.length > 0 && lineWidth(line()) > width) own.pop();
  return line();
}
