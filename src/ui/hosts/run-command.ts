// One command on several hosts.

import { Failure } from '../../base/errors';
import { plural } from '../../base/format';
import { CommandTask } from '../../hosts/command-task';
import { summaryOf } from '../../hosts/gather';
import type { Destination } from '../../ssh/destination';
import { prompt } from '../dialogs/form';
import { nameHosts, runWithResults } from './results';
import type { HostsServices } from './services';

export async function runCommand(deck: HostsServices, destinations: Destination[]): Promise<void> {
  const check = (text: string): void => {
    if (text.trim() === '') throw new Failure('Type a command.');
  };
  const field = { label: 'Command', example: 'e.g. uptime', history: deck.history.lists.commands };
  const title = `Run on ${plural(destinations.length, 'host')}`;
  const { text } = (await deck.ask(prompt(title, field, check, [nameHosts(destinations)]))) ?? {};
  if (text === undefined) return;
  // As in a shell, a leading space keeps a command that contains a secret out of the history.
  if (!text.startsWith(' ')) deck.history.remember('commands', text);
  const runs = await runWithResults(deck, destinations, new CommandTask(text), {
    title: text,
    ifStopped: 'A command that has started there may go on unseen.',
  });
  deck.messages.say(`${summaryOf(runs)}.`);
}
