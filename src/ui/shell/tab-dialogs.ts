import { Failure } from '../../base/errors';
import { prompt } from '../dialogs/form';
import { Picker } from '../dialogs/picker';
import { confirmation, Sheet } from '../dialogs/sheet';
import type { ShellServices } from './services';
import type { ShellSession } from './session';
import { nameOfTab, type ShellTab, type Workspace } from './workspace';

const MAX_NAME_LENGTH = 64;

export async function renameTab(deck: ShellServices, tab: ShellTab): Promise<void> {
  const rename = (text: string): void => {
    if (text.length > MAX_NAME_LENGTH) throw new Failure(`A name has at most ${MAX_NAME_LENGTH} characters.`);
    tab.name = text.trim() || undefined;
  };
  await deck.ask(
    prompt('Name this tab', { label: 'Name', value: tab.name, example: tab.focused.link.name }, rename),
  );
}

export async function pickTab(deck: ShellServices, workspace: Workspace): Promise<void> {
  const items = workspace.tabs.map((tab, index) => ({
    label: `${index + 1} ${nameOfTab(tab)}`,
    note: tab.focused.emulator?.title,
    value: tab,
  }));
  const tab = (await deck.ask(new Picker('Shell tabs', items)))?.value;
  if (tab && workspace.tabs.includes(tab)) workspace.tab = tab;
}

export async function askTabNumber(deck: ShellServices, workspace: Workspace): Promise<void> {
  const go = (text: string): void => {
    const tab = workspace.tabs[Number(text) - 1];
    if (!tab) throw new Failure(`The tabs go from 1 to ${workspace.tabs.length}.`);
    workspace.tab = tab;
  };
  await deck.ask(prompt('Go to a tab', { label: 'Number' }, go));
}

/**
 * Closes a shell, asking first if it is still running. The questions have no guard against stray typing: they
 * open only on a key that follows the prefix key, so the user is not in the middle of typing.
 */
export async function closeShell(
  deck: ShellServices,
  workspace: Workspace,
  session: ShellSession,
): Promise<void> {
  const { link, opener, state } = session;
  const running = `The shell on ${link.name} is still running.`;
  if (opener.id && state.kind === 'live') {
    const choices = [
      { key: 'y', word: 'end it', value: 'end' },
      { key: 'd', word: 'leave it running', value: 'leave' },
      { key: 'n', value: undefined },
    ];
    const choice = await deck.ask(new Sheet('Close the shell', [running], { choices }));
    if (!choice) return;
    // Remove the split without waiting for `end`, or its session would try to reattach to the shell being
    // ended. `end` is called first so that it holds the login open.
    const ending = choice === 'end' && opener.id && workspace.persistence.end(link.destination, opener.id);
    workspace.remove(session);
    await ending;
    return;
  }
  const text =
    state.kind === 'live'
      ? `${running} Close it?`
      : `The link to ${link.name} is down, so the shell there cannot be ended. Close the pane, and leave it running?`;
  const question = confirmation('Close the shell', [text], 'close', { isGuarded: false });
  if ((state.kind === 'live' || state.kind === 'reconnecting') && !(await deck.ask(question))) return;
  workspace.remove(session);
  if (opener.id)
    deck.messages.say(`The shell may still be running on ${link.name}. Opening that host takes it up.`);
}
