// The deck's handling of persistent shells: the per-host setting, finding the shells that are waiting, and
// ending them.

import { Failure } from '../../base/errors';
import { formatAge, plural } from '../../base/format';
import type { ShellRequest } from '../../shell/opener';
import { endShell, listShells, type WaitingShell } from '../../shell/waiting';
import type { Connection } from '../../ssh/connection';
import { type Destination, formatDestination } from '../../ssh/destination';
import { savePreference, settingsFor } from '../../storage/preferences';
import { Picker } from '../dialogs/picker';
import { Sheet } from '../dialogs/sheet';
import { Unavailable } from '../pane';
import type { ShellServices } from './services';
import type { ShellSession } from './session';

const OFFER = 'persist';

const STATES: Record<WaitingShell['state'], string> = {
  waiting: '',
  'in use': 'in use',
  attached: 'its deck is silent',
  ended: 'ended',
  unreachable: 'state unknown',
};

function noteOf({ state, startedAt }: WaitingShell): string {
  const age = startedAt && `${formatAge(Math.max(0, Date.now() - startedAt) / 1000)} old`;
  return [STATES[state], age].filter(Boolean).join(', ');
}

function listingFailure({ host, commands }: Connection): Failure {
  const why = commands.areIgnored ? 'the account does not run commands' : 'the server gave no list in time';
  return new Failure(`list the shells on ${host.name}: ${why}`);
}

/** The part of the workspace that `Persistence` needs. */
export interface OpenShells {
  readonly sessions: ShellSession[];
  add(request: ShellRequest, placing: 'tab' | 'behind'): ShellSession;
  regroup(sessions: Map<string, ShellSession>): void;
}

export class Persistence {
  /** The disconnected shell whose footer is suggesting persistence. The suggestion is made only once ever. */
  offeredFor: ShellSession | undefined;

  constructor(
    private readonly deck: ShellServices,
    private readonly workspace: OpenShells,
  ) {}

  isOn(destination: Destination): boolean {
    return (
      this.deck.persistsAll ||
      settingsFor(this.deck.preferences, formatDestination(destination), destination.host).persist
    );
  }

  toggle(destination: Destination): void {
    const { environment, preferences, messages } = this.deck;
    const name = formatDestination(destination);
    const persist = !settingsFor(preferences, name, destination.host).persist;
    savePreference(environment.paths, ['hosts', name], 'persist', persist);
    preferences.hosts[name] = { ...preferences.hosts[name], persist };
    this.offeredFor = undefined;
    messages.say(
      `New shells on ${name} will ${persist ? '' : 'no longer '}survive a lost link, and quitting.`,
    );
  }

  onStateChanged(session: ShellSession): void {
    const { history } = this.deck;
    const { state, link, isPersistent } = session;
    if (state.kind === 'live' && isPersistent && !history.lists.hostsWithShells.includes(link.name))
      history.remember('hostsWithShells', link.name);
    if (
      state.kind !== 'lost' ||
      isPersistent ||
      this.isOn(link.destination) ||
      history.lists.offers.includes(OFFER)
    )
      return;
    history.remember('offers', OFFER);
    this.offeredFor = session;
  }

  mayHaveWaiting(hostName: string): boolean {
    const isTakenUp = this.workspace.sessions.some(
      ({ link, isPersistent }) => isPersistent && link.name === hostName,
    );
    return !isTakenUp && this.deck.history.lists.hostsWithShells.includes(hostName);
  }

  /**
   * A request for a shell that reattaches to any persistent shells waiting on the host. Looking for them runs
   * a command, so it is done only on hosts that may have some. Other hosts see only what ssh would send.
   */
  reattachingRequest(destination: Destination): ShellRequest {
    const name = formatDestination(destination);
    const hasRunCommands = this.deck.history.lists.hostsWithShells.includes(name);
    if (!this.isOn(destination) && !hasRunCommands) return { destination };
    const findExisting = async (connection: Connection): Promise<string | undefined> => {
      const listed = await this.listOthers(connection, { isOptional: true });
      if (!listed && hasRunCommands) this.deck.messages.report(listingFailure(connection).message);
      const all = listed ?? [];
      const [first, ...others] = all.filter(({ state }) => state === 'waiting' || state === 'ended');
      const asking = this.workspace.sessions.find(
        ({ opener }) => opener.request.findExisting === findExisting,
      );
      const taken = new Map(first && asking ? [[first.id, asking]] : []);
      for (const { id } of others)
        this.deck.attempt(() =>
          taken.set(id, this.workspace.add({ destination, existing: { id, claim: 'adopt' } }, 'behind')),
        );
      this.workspace.regroup(taken);
      if (first) this.deck.messages.say(`Took up ${plural(others.length + 1, 'waiting shell')} on ${name}.`);
      else if (all.length > 0) this.tellOfOtherShells(name, all);
      return first?.id;
    };
    return { destination, hasRunCommands, findExisting };
  }

  /** Lists a host's persistent shells that are not open in this deck, to attach to one or end it. */
  async choose(destination: Destination): Promise<void> {
    const { deck } = this;
    const name = formatDestination(destination);
    const shells = await deck.pool.use(destination, async (connection) => {
      connection.commands.forgetFailures();
      const listed = await this.listOthers(connection, { isOptional: false });
      if (!listed) throw listingFailure(connection);
      return listed;
    });
    if (shells.length === 0) throw new Unavailable(`No shell is waiting on ${name}.`);
    const items = shells.map((shell) => ({ label: shell.description, note: noteOf(shell), value: shell }));
    const { id, description } =
      (await deck.askIn(deck.tab, new Picker(`Shells on ${name}`, items)))?.value ?? {};
    if (!id) return;
    const choices = [
      { key: 't', word: 'take it up', value: 'take' as const },
      { key: 'x', word: 'end it', value: 'end' as const },
    ];
    const choice = await deck.ask(
      new Sheet(`Shell on ${name}`, [description ?? ''], { choices, isGuarded: true }),
    );
    if (choice === 'end') await this.end(destination, id);
    if (choice !== 'take') return;
    this.workspace.add({ destination, existing: { id, claim: 'take' } }, 'tab');
    deck.show('shells');
  }

  async end(destination: Destination, id: string): Promise<void> {
    await this.deck.pool.use(destination, (connection) => endShell(connection, id));
    this.deck.messages.say(`Ended the shell on ${formatDestination(destination)}.`);
  }

  /** The message, printed on quitting, about the shells that keep running. */
  get exitNote(): string | undefined {
    const names = this.workspace.sessions
      .filter(({ isPersistent }) => isPersistent)
      .map(({ link }) => link.name);
    if (names.length === 0) return undefined;
    const lives = names.length === 1 ? 'lives' : 'live';
    const them = names.length === 1 ? 'it' : 'them';
    return `${plural(names.length, 'shell')} ${lives} on at ${[...new Set(names)].join(', ')}. "sshdeck ${names[0]}" takes ${them} up again.`;
  }

  private tellOfOtherShells(name: string, shells: WaitingShell[]): void {
    const key = this.deck.keymap.keyFor('hosts', 'waiting');
    const inUse = shells.every(({ state }) => state === 'in use') ? ' in use' : '';
    this.deck.messages.say(
      `${name} has ${plural(shells.length, 'other shell')}${inUse}. "${key}" in Hosts can take one over.`,
    );
  }

  private async listOthers(
    connection: Connection,
    need: { isOptional: boolean },
  ): Promise<WaitingShell[] | undefined> {
    const all = await listShells(connection, need);
    if (all?.length === 0) this.deck.history.forget('hostsWithShells', connection.host.name);
    const ours = new Set(this.workspace.sessions.map(({ opener }) => opener.id));
    return all?.filter(({ id }) => !ours.has(id));
  }
}
