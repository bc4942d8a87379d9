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
import type { Keymap, ResolvedBinding } from './keys/keymap';
import type { Messages } from './messages';
import type { InputEvent } from './screen/events';
import type { Focus, Screen } from './screen/screen';
import type { Tab } from './tabs';
import type { Row, StyledText } from './widgets/line';

/** An action is not possible right now. The message says why, and is shown as a note and not as an error. */
export class Unavailable extends Failure {}

export function need<T>(value: T | undefined, why: string): T {
  if (value === undefined) throw new Unavailable(why);
  return value;
}

/**
 * Throws for an SSH3 address that was typed and not saved. Its name lacks the secret path, so it cannot be
 * stored by name.
 */
export function needSavedName({ ssh3 }: Destination): void {
  if (ssh3 !== undefined)
    throw new Unavailable('Save this SSH3 host under a name first, by adding it in Hosts.');
}

/** The state and the actions of one tab. Its view sees only its `model`. */
export interface Pane {
  readonly scope: Scope;
  readonly actions: { [S in Scope]?: Actions<S> };
  /** The pane's own filter or search field is taking text. */
  readonly isTyping?: boolean;
  /**
   * Gets each event before the key bindings do. True means handled, and `passed` means handled with no need
   * to redraw.
   */
  capture?(event: InputEvent): boolean | 'passed';
  /**
   * If the event needs something that is still loading, returns a promise of whether that arrived. Keys are
   * queued until then.
   */
  waitsFor?(event: InputEvent): Promise<boolean> | undefined;
  /** Where the real cursor goes, and the modes that the real terminal is to be in. */
  focus?(): Focus | undefined;
  /** Handles the Escape key. */
  back?(): unknown;
  onShow?(): void;
  /** Replaces the usual key hints in the footer. */
  footer?(width: number): Row | undefined;
  onFooterClick?(column: number, width: number): void;
  /** A status for the right of the header, shown whichever tab is in front. */
  badge?(): StyledText;
  /** Describes the work that quitting would interrupt, if there is any. */
  busyWith?(): string | undefined;
  /** Milliseconds until the pane needs a redraw just because time has passed. */
  nextTick?(isShown: boolean): number | undefined;
  close?(): unknown;
}

/**
 * What the deck offers its panes. Each pane picks the members it needs in its services.ts, and reaches other
 * panes only through them.
 */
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
  /** Describes what restoring the last layout would bring back, while that is offered. */
  readonly layoutOffer: string | undefined;
  changed(): void;
  /** Runs an action, and shows its error instead of crashing the deck. */
  attempt(work: () => unknown): void;
  /** Runs the action of a key binding. */
  run(bound: ResolvedBinding | undefined): void;
  show(tab: Tab): void;
  /**
   * Like `ask`, for a dialog that comes up some time after its cause. It waits until `tab` is in front and is
   * not taking text, so that typing cannot answer it by accident.
   */
  askIn<T>(tab: Tab, dialog: Dialog<T>, signal?: AbortSignal): Promise<T | undefined>;
  hasQuestionFor(tab: Tab): boolean;
  openShell(destination: Destination, how?: { command?: string; folder?: Buffer }): void;
  openTiled(destinations: Destination[]): void;
  showPorts(destination: Destination): Promise<void>;
  openFiles(site: Site, folder?: Promise<Buffer | undefined>): void;
  /** Resolves to the remote paths once all the files have been uploaded. */
  upload(
    paths: string[],
    destination: Destination,
    folder: Buffer | undefined,
  ): Promise<Buffer[] | undefined>;
  useOf(hostName: string): HostUse;
  togglePersistence(destination: Destination): void;
  chooseWaitingShell(destination: Destination): Promise<void>;
  /** Called when the user has just ended a shell, and its split has closed. */
  onLogout(): void;
  restoreLayout(): void;
  /** Resolves to undefined if the user cancels. */
  pickSite(title: string, withLocal: boolean): Promise<Site | undefined>;
  toggleMount(host: string, folder: string): Promise<void>;
  startDemo(): Promise<void>;
}
