import { type Hint, hints, lineWidth, type StyledText } from '../widgets/line';
import type { Scope } from './bindings';
import type { Keymap, ResolvedBinding } from './keymap';

const hintOf = ({ keys, hint }: ResolvedBinding): Hint => [keys[0] ?? '', hint ?? ''];

/**
 * As many of a scope's hints as fit, the main ones first. The deck-wide hints are always shown, since they
 * include help, which lists every other key.
 */
export function footerHints(keymap: Keymap, scope: Scope, width: number, first: Hint[] = []): StyledText {
  // In scroll mode the deck's keys, except help, need the prefix, so they are not shown.
  const works = ({ scope: own, action }: ResolvedBinding): boolean =>
    scope !== 'scroll' || own !== 'deck' || action === 'help';
  const shown = keymap.active(scope).filter((bound) => bound.hint && bound.keys.length > 0 && works(bound));
  const ofScope = shown.filter((bound) => bound.scope !== 'deck');
  const general = shown.filter((bound) => bound.scope === 'deck').map(hintOf);
  const own = [
    ...first,
    ...ofScope.filter(({ isMinor }) => !isMinor).map(hintOf),
    ...ofScope.filter(({ isMinor }) => isMinor).map(hintOf),
  ];
  const gap = width < 100 ? '  ' : '   ';
  let room = width - lineWidth(hints(general, gap));
  const fitting = own.filter((hint) => {
    room -= lineWidth(hints([hint])) + gap.length;
    return room >= 0;
  });
  return hints([...fitting, ...general], gap);
}
