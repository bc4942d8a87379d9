// Decides what each key, paste and click over the shells is for: a shell, its scrollback, or the deck.

import { LoneKey } from '../keys/lone-key';
import { need } from '../pane';
import type { InputEvent, KeyEvent } from '../screen/events';
import { dropIn, offerUpload, type UploadOffer } from './dropped-files';
import { encodeKey } from './encode';
import { type Scrolling, ShellMouse } from './mouse';
import { ScrollMode } from './scroll-mode';
import type { ShellServices } from './services';
import type { ShellSession } from './session';
import type { ShellTab, Workspace } from './workspace';

/** The result of `Pane.capture`. */
type Captured = boolean | 'passed';

export class ShellInput implements Scrolling {
  /** The prefix has been pressed, so the next key is for the deck. */
  isPrefixed = false;
  scrolling: ScrollMode | undefined;
  /**
   * A pasted path of a local file. It is held back until the next key, which may ask for an upload instead.
   */
  private held: UploadOffer | undefined;
  private readonly loneKey = new LoneKey();
  private readonly mouse: ShellMouse;

  constructor(
    private readonly deck: ShellServices,
    private readonly workspace: Workspace,
  ) {
    this.mouse = new ShellMouse(workspace, this);
  }

  get drop(): UploadOffer | undefined {
    return this.held;
  }

  handle(event: InputEvent): Captured {
    const { tab } = this.workspace;
    // Leave scroll mode if its shell is no longer the focused one, as after a close or a restore.
    if (this.scrolling && this.scrolling.session !== tab?.focused) this.stopScrolling();
    if (!tab) return false;
    if (event.type === 'report') return this.onReport(event.bytes, tab.focused);
    if (event.type === 'mouse' && event.action === 'move') return this.mouse.handle(event, tab);
    const { isPrefixed: wasPrefixed, scrolling, held } = this;
    if (held && this.settleDrop(event)) return true;
    if (event.type !== 'key') this.isPrefixed = false;
    if (event.type === 'mouse') return this.mouse.handle(event, tab);
    const taken = scrolling && !wasPrefixed ? this.inScrollback(event, scrolling) : undefined;
    if (taken !== undefined) return taken;
    const outcome = event.type === 'key' ? this.onKey(event, tab) : 'passed';
    if (event.type === 'paste') this.onPaste(event, tab);
    const hasChanged = wasPrefixed || scrolling !== this.scrolling || held !== this.held;
    return outcome === 'passed' && hasChanged ? true : outcome;
  }

  takeDrop(): UploadOffer | undefined {
    const { drop } = this;
    this.held = undefined;
    return drop;
  }

  /** Enters keyboard scroll mode, keeping any position that the wheel has scrolled to. */
  scrollByKeys(session: ShellSession): ScrollMode {
    const scrolling = this.scrolling ?? this.startScrolling(session);
    scrolling.takesKeys = true;
    return scrolling;
  }

  startScrolling(session: ShellSession): ScrollMode {
    const { terminal } = need(session.emulator, 'There is nothing to scroll through yet.');
    this.scrolling = new ScrollMode(this.deck, session, terminal, () => this.stopScrolling());
    return this.scrolling;
  }

  stopScrolling(): void {
    this.scrolling?.view.close();
    this.scrolling = undefined;
  }

  /**
   * If a pasted path is being held, sends it to the shell, unless this key is part of the shortcut for
   * uploading it. Returns true if the key is used up, as Escape is.
   */
  private settleDrop(event: InputEvent): boolean {
    const name = event.type === 'key' ? event.name : '';
    const action = this.deck.keymap.find('shell', name)?.action;
    if (!this.held || action === (this.isPrefixed ? 'upload' : 'prefix')) return false;
    const { bytes, session } = this.held;
    this.held = undefined;
    session.type({ type: 'paste', bytes }, bytes);
    return name === 'esc' && !this.isPrefixed;
  }

  private onPaste(event: InputEvent & { bytes: Buffer }, tab: ShellTab): void {
    const drop = tab.focused.state.kind === 'live' && !tab.isBroadcasting && dropIn(event.bytes);
    if (drop) this.held = offerUpload(this.deck, this.workspace, tab.focused, drop);
    else this.type(tab, event, () => event.bytes);
  }

  /**
   * Forwards a focus or key-release report only if the program still wants them. It may have stopped while
   * this one was in flight.
   */
  private onReport(bytes: Buffer, session: ShellSession): Captured {
    const { terminal, keyboard } = session.emulator ?? {};
    const isWanted = bytes.length === 3 ? terminal?.modes.sendFocusMode : keyboard?.flags;
    if (isWanted && !this.isPrefixed && !this.scrolling) session.send(bytes);
    return 'passed';
  }

  /**
   * Handles an event in scroll mode. Returns undefined if it is for the shell after all, or is the prefix.
   */
  private inScrollback(event: InputEvent, scrolling: ScrollMode): boolean | undefined {
    if (scrolling.search.handle(event)) return true;
    const name = event.type === 'key' ? event.name : '';
    const { keymap } = this.deck;
    if (keymap.find('shell', name)?.action === 'prefix') return undefined;
    const bound = keymap.find('scroll', name);
    // Ignore most deck-wide keys. As in the shell itself, they work here only after the prefix.
    if (scrolling.takesKeys && event.type === 'key')
      return bound?.scope === 'deck' && !['back', 'help', 'redraw'].includes(bound.action);
    if (name === 'pageup' || name === 'pagedown') {
      scrolling.page(name === 'pageup' ? -1 : 1);
      return true;
    }
    this.stopScrolling();
    return undefined;
  }

  private onKey(event: KeyEvent, tab: ShellTab): Captured {
    const { state, emulator: focused } = tab.focused;
    const bound = this.deck.keymap.find('shell', event.name);
    const action = bound?.action;
    const wasPrefixed = this.isPrefixed;
    this.isPrefixed = action === 'prefix' && !wasPrefixed;
    // If the shell never started, the deck's keys work without the prefix. A key must have a pause before and
    // after it, so that text typed for the shell runs no actions.
    const isFree = tab.focused.hasNeverRun && !wasPrefixed && action !== 'reconnect';
    const act = (): void => {
      if (this.deck.tab === 'shells' && tab.focused.hasNeverRun) this.deck.run(bound);
    };
    this.loneKey.pressed(isFree && action !== 'prefix' ? act : undefined);
    if (this.isPrefixed) return true;
    if (wasPrefixed && action !== 'scroll' && action !== 'search') this.stopScrolling();
    else if (wasPrefixed && this.scrolling) this.scrolling.takesKeys = false;
    if (wasPrefixed && action !== 'prefix') return false;
    // Once the shell has ended, ignore keys that were still being typed into it, so that they cannot close
    // its split, leave it, or start a new shell. Only a reconnect key that types no text gets through.
    if (!tab.focused.isRunning) return action === 'reconnect' && !event.text ? false : 'passed';
    if (state.kind === 'connecting' && (event.name === 'ctrl+c' || event.name === 'esc'))
      tab.focused.cancel();
    else
      this.type(tab, event, ({ emulator }) => (emulator ? encodeKey(event, emulator, focused) : event.bytes));
    return 'passed';
  }

  private type(tab: ShellTab, event: InputEvent, bytesFor: (session: ShellSession) => Buffer): void {
    this.workspace.painter.skipNextWait();
    for (const session of tab.isBroadcasting ? tab.leaves : [tab.focused])
      session.type(event, bytesFor(session));
  }
}
