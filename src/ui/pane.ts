import { Failure } from '../base/errors';
import type { Site } from '../files/site';
import type { Destination } from '../ssh/destination';
import type { Environment } from '../ssh/environment';
import type { Pool } from '../ssh/pool';
import type { Preferences } from '../storage/preferences';
import type { Dialog } from './dialogs/dialog';
import type { Ask } from './dialogs/prompter';
import type { History } from './history';
import type { HostUse } from './hosts/model';
import type { Actions, Scope } from './keys/bindings';
import type { Bound, Keymap } from './keys/keymap';
import type { Messages } from './messages';
import type { InputEvent } from './screen/events';
import type { Focus, Screen } from './screen/screen';
import type { Tab } from './tabs';
import type { Line, Row } from './widgets/line';

/** An action cannot be done just now. Its message says why, and is shown without the fuss of an error. */
export class Unavailable extends Failure {}

export function need<T>(value: T | undefined, why: string): T {
  if (value === undefined) throw new Unavailable(why);
  return value;
}

/** For what stores a host by its name. That of a typed SSH3 host lacks its secret path. */
export function needSavedName({ ssh3 }: Destination): void {
  if (ssh3 !== undefined)
    throw new Unavailable('Save this SSH3 host under a name first, by adding it in Hosts.');
}

/** The state and the actions of one tab. Its view sees only its `model`. */
export interface Pane {
  readonly scope: Scope;
  readonly actions: { [S in Scope]?: Actions<S> };
  /** A filter or a search of its own is taking text. */
  readonly isTyping?: boolean;
  /** Gets each event before the key table does. `passed` means taken, with nothing on screen changed. */
  capture?(event: InputEvent): boolean | 'passed';
  /** If the event is about something that is not on screen yet: resolves to whether that arrived. */
  waitsFor?(event: InputEvent): Promise<boolean> | undefined;
  /** Where the real cursor goes, and the modes that the real terminal is to be in. */
  focus?(): Focus | undefined;
  /** Escape. */
  back?(): unknown;
  onShow?(): void;
  /** Replaces the usual hints. */
  footer?(width: number): Row | undefined;
  onFooterClick?(column: number, width: number): void;
  /** For the right of the header, whichever tab is in front. */
  badge?(): Line;
  /** What quitting would cut short. */
  busyWith?(): string | undefined;
  /** Milliseconds until something that it shows changes by time alone. */
  nextTick?(isShown: boolean): number | undefined;
  close?(): unknown;
}

/** What the deck offers its panes, of which each picks its part in its services.ts. They reach each other only through this. */
export interface DeckServices {
  readonly environment: Environment;
  readonly preferences: Preferences;
  readonly pool: Pool;
  readonly keymap: Keymap;
  readonly screen: Screen;
  readonly messages: Messages;
  readonly history: History;
  readonly tab: Tab;
  readonly ask: Ask;
  readonly hasDialog: boolean;
  /** Every shell of this run is to be persistent. */
  readonly persistsAll: boolean;
  /** What restoring the last layout would bring back, while that is on offer. */
  readonly layoutOffer: string | undefined;
  changed(): void;
  /** Runs something whose failure is to be shown, and not to end the deck. */
  attempt(work: () => unknown): void;
  /** Does what a key is bound to. */
  run(bound: Bound | undefined): void;
  show(tab: Tab): void;
  /** For a dialog that comes up late. It waits until that tab is in front and takes no text, so no typing can answer it. */
  askIn<T>(tab: Tab, dialog: Dialog<T>, signal?: AbortSignal): Promise<T | undefined>;
  hasQuestionFor(tab: Tab): boolean;
  openShell(destination: Destination, how?: { command?: string; folder?: Buffer }): void;
  openTiled(destinations: Destination[]): void;
  showPorts(destination: Destination): Promise<void>;
  openFiles(site: Site, folder?: Promise<Buffer | undefined>): void;
  /** Resolves to the remote paths, once all have arrived. */
  upload(
    paths: string[],
    destination: Destination,
    folder: Buffer | undefined,
  ): Promise<Buffer[] | undefined>;
  useOf(hostName: string): HostUse;
  togglePersistence(destination: Destination): void;
  chooseWaitingShell(destination: Destination): Promise<void>;
  /** The user has just ended a shell, and its pane has closed. */
  onLogout(): void;
  restoreLayout(): void;
  /** Resolves to undefined if the user backs out. */
  pickSite(title: string, withLocal: boolean): Promise<Site | undefined>;
  toggleMount(host: string, folder: string): Promise<void>;
  startDemo(): Promise<void>;
}
