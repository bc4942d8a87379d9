// Connects the events of one shell (output, bell, notifications, exit) to the rest of the deck.

import type { ConfigForwards } from '../../tunnels/config-forwards';
import { offerToTerminal } from '../clipboard';
import type { PaintScheduler } from './paint-scheduler';
import type { Persistence } from './persistence';
import type { ShellServices } from './services';
import type { SessionEvents, ShellSession } from './session';

/** The members of the workspace that the event handlers use. */
export interface WorkspaceForEvents {
  readonly tab: { focused: ShellSession } | undefined;
  readonly visible: Pick<Set<ShellSession>, 'has'>;
  readonly painter: PaintScheduler;
  readonly persistence: Persistence;
  readonly forwards: ConfigForwards;
  remove(session: ShellSession): void;
}

const BELL_MILLISECONDS = 500;
const NOTIFICATION_MILLISECONDS = 1000;

const ABOUT_LOST_KEYS = {
  dropped: 'Keys typed while the link was down were dropped.',
  unsure: 'What you last typed or pasted may not have arrived.',
  both: 'Keys typed meanwhile were dropped; the last before may be lost.',
};

const lastAt = { bell: 0, notification: 0 };

/**
 * Rate limit for bells and notifications: true if the last one was at least `milliseconds` ago, and then
 * counts this one. All shells share the limit, so that together they cannot flood the user's terminal.
 */
function isDue(what: keyof typeof lastAt, milliseconds: number): boolean {
  if (Date.now() - lastAt[what] <= milliseconds) return false;
  lastAt[what] = Date.now();
  return true;
}

export function sessionEvents(
  deck: ShellServices,
  workspace: WorkspaceForEvents,
  session: () => ShellSession,
): SessionEvents {
  const { screen, messages } = deck;
  const { persistence } = workspace;
  const isShown = (): boolean => deck.tab === 'shells' && workspace.visible.has(session());
  const mark = (what: 'output' | 'bell'): void => {
    if (isShown() || session().mark === what || session().mark === 'bell') return;
    session().mark = what;
    deck.changed();
  };
  return {
    isShown,
    persists: () => persistence.isOn(session().link.destination),
    hasKittyKeyboard: () => screen.hasKittyKeyboard,
    colours: screen.colours,
    output() {
      if (isShown())
        workspace.painter.request(session().emulator?.terminal.modes.synchronizedOutputMode ?? false);
      else mark('output');
    },
    stateChanged() {
      persistence.onStateChanged(session());
      deck.changed();
    },
    retitled: () => deck.changed(),
    bell() {
      if (isDue('bell', BELL_MILLISECONDS)) screen.bell();
      mark('bell');
    },
    notify({ protocol, title, body }) {
      mark('bell');
      if (!isDue('notification', NOTIFICATION_MILLISECONDS)) return;
      const from = [session().link.name, title].filter(Boolean).join(': ');
      screen.notify({ protocol, title: from, body });
      messages.say(`${from}: ${body}`);
    },
    // Only the focused, visible shell may set the clipboard, and the user is always told.
    copy(bytes) {
      if (isShown() && workspace.tab?.focused === session())
        offerToTerminal(deck, bytes, `${session().link.name} set the clipboard.`);
    },
    connected: ({ host }) => workspace.forwards.startFor(host),
    lostKeys: (how) => messages.say(`${session().link.name} is back. ${ABOUT_LOST_KEYS[how]}`),
    exited(why, code) {
      const wasShown = isShown();
      workspace.remove(session());
      if (wasShown) deck.onLogout();
      if (code !== 0) messages.say(`${session().link.name}: ${why}`);
    },
  };
}
