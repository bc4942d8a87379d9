import { Failure } from '../../base/errors';
import {
  type Address,
  foreignText,
  formatAddress,
  isCapsule,
  parseAddress,
  resolveLink,
  shortAddress,
} from '../../capsule/address';
import { pickBookmark, pickText, toggleBookmark } from '../bookmarks';
import { copyToClipboard } from '../clipboard';
import { prompt } from '../dialogs/form';
import { confirmation, Sheet } from '../dialogs/sheet';
import { need, type Pane, Unavailable } from '../pane';
import type { InputEvent } from '../screen/events';
import { movement } from '../widgets/cursor';
import { ListFilter } from '../widgets/filter';
import type { Row } from '../widgets/line';
import type { Browser } from './browser';
import type { CapsuleModel } from './model';
import type { Page } from './page';
import type { CapsuleServices } from './services';

export class CapsulePane implements Pane {
  readonly scope = 'capsule';
  /** Created on first use, since importing it loads ssh2. */
  browser: Browser | undefined;
  private loadingBrowser: Promise<Browser> | undefined;
  private readonly search = new ListFilter(
    () => undefined,
    () => this.deck.attempt(() => this.find()),
  );

  constructor(
    readonly deck: CapsuleServices,
    private readonly downloadFolder: string,
  ) {}

  readonly actions: Pane['actions'] = {
    list: movement(
      (by) => (Math.abs(by) === 1 ? this.page.step(by as 1 | -1) : this.page.scroll(by)),
      () => this.deck.screen.size.rows - 6,
    ),
    capsule: {
      open: () => this.askAddress(),
      follow: () => (this.browser?.page ? this.follow(this.chosenLink) : this.askAddress()),
      number: () => this.askNumber(),
      'next-link': () => this.page.jump(1),
      'previous-link': () => this.page.jump(-1),
      'go-back': () => this.moveInHistory(-1, 'There is no earlier page.'),
      forward: () => this.moveInHistory(1, 'There is no later page.'),
      'pan-left': () => this.page.pan(-1),
      'pan-right': () => this.page.pan(1),
      reload: () => this.browser?.open(this.page.facts.address, true),
      find: () => {
        this.page.found = undefined;
        this.search.clear();
        this.search.start();
      },
      'find-next': () => this.find(),
      history: () =>
        this.openPicked(
          pickText(
            this.deck,
            'History',
            this.deck.history.lists.capsules,
            'No capsule has been visited yet.',
          ),
        ),
      bookmarks: () =>
        this.openPicked(pickBookmark(this.deck, 'capsules', this.deck.keymap.keyFor('capsule', 'bookmark'))),
      bookmark: () => toggleBookmark(this.deck, 'capsules', shortAddress(this.page.facts.address)),
      copy: () => this.copyLink(),
      save: () => this.browser?.save(this.page.facts.address, this.page.facts.body),
      identity: () => this.showIdentity(this.page.facts.address),
      private: async () => {
        const { identities } = (await this.useBrowser()).client;
        identities.setPrivate(!identities.isPrivate);
        this.deck.messages.say(
          identities.isPrivate
            ? 'Capsules now see throwaway keys, and no history is kept.'
            : 'The throwaway keys are gone.',
        );
      },
      shell: () => this.openInShell(),
    },
  };

  get model(): CapsuleModel {
    const { page, loading, client } = this.browser ?? {};
    return {
      page,
      loading,
      isPrivate: client?.identities.isPrivate ?? false,
      firstBookmark: this.deck.preferences.bookmarks.capsules[0],
      onResize: (size) => {
        const hasChanged = page?.resize(size);
        if (hasChanged) this.deck.changed();
      },
      onClick: (row) => {
        const link = page === this.browser?.page ? page?.linkAt(row) : undefined;
        return link === undefined ? undefined : this.follow(link);
      },
    };
  }

  get isTyping(): boolean {
    return this.search.isTyping;
  }

  capture(event: InputEvent): boolean {
    if (event.type === 'mouse' && (event.action === 'up' || event.action === 'down')) {
      this.browser?.page?.scroll(event.action === 'up' ? -3 : 3);
      return true;
    }
    return this.search.handle(event);
  }

  back(): void {
    this.browser?.cancel();
    if (this.browser?.page) this.browser.page.found = undefined;
  }

  footer(): Row | undefined {
    return this.search.isTyping ? ['Find ', ...this.search.row] : undefined;
  }

  nextTick(isShown: boolean): number | undefined {
    return isShown && this.browser?.loading ? 200 : undefined;
  }

  close(): void {
    this.browser?.cancel();
  }

  private get page(): Page {
    return need(
      this.browser?.page,
      `There is no page. Press ${this.deck.keymap.keyFor('capsule', 'open')} to open one.`,
    );
  }

  private get chosenLink(): number {
    return need(this.page.link, 'Move to a link first.');
  }

  private async useBrowser(): Promise<Browser> {
    this.loadingBrowser ??= import('./browser').then(
      ({ Browser }) => new Browser(this.deck, this.downloadFolder),
    );
    this.browser = await this.loadingBrowser;
    return this.browser;
  }

  private async follow(link: number): Promise<void> {
    const { page } = this;
    page.link = link;
    await this.browser?.follow(page.targets[link] ?? '', page.facts.address);
  }

  private async askAddress(): Promise<void> {
    const field = { label: 'Address', example: 'example.org, gemcap://… or ssh capsule@…' };
    const typed = await this.deck.ask(prompt('Open a capsule', field, parseAddress));
    if (typed) await (await this.useBrowser()).open(parseAddress(typed.text));
  }

  private async askNumber(): Promise<void> {
    const count = this.page.targets.length;
    if (count === 0) throw new Unavailable('This page has no links.');
    const check = (text: string): void => {
      if (!/^\d+$/.test(text.trim()) || Number(text) < 1 || Number(text) > count)
        throw new Failure(`The links go from 1 to ${count}.`);
    };
    const typed = await this.deck.ask(prompt('Follow a link', { label: 'Number' }, check));
    if (typed) await this.follow(Number(typed.text) - 1);
  }

  private async openPicked(picking: Promise<string | undefined>): Promise<void> {
    const address = await picking;
    if (address !== undefined) await (await this.useBrowser()).open(parseAddress(address));
  }

  private moveInHistory(by: number, ifNone: string): void {
    const hasMoved = this.browser?.moveInHistory(by);
    if (!hasMoved) throw new Unavailable(ifNone);
  }

  private find(): void {
    if (!this.page.find(this.search.text))
      throw new Unavailable(`There is no "${this.search.text}" on this page.`);
  }

  /** The copied text is formatted again from the parsed address, so it is safe to paste into a shell. */
  private copyLink(): void {
    const { link, targets, facts } = this.page;
    const target = link === undefined ? undefined : targets[link];
    const text =
      (target && foreignText(target)) ||
      formatAddress(target ? resolveLink(target, facts.address) : facts.address);
    copyToClipboard(this.deck, text, `Copied ${text}`);
  }

  private async showIdentity(address: Address): Promise<void> {
    if (!isCapsule(address)) throw new Unavailable('This is an ordinary service, which sees your own keys.');
    const { identities } = (await this.useBrowser()).client;
    const { kind, file, fingerprint } = identities.for(address.host);
    const lines = [
      `${address.host} knows you by this ${kind} key, which no other capsule sees.`,
      '',
      fingerprint,
      file,
    ];
    const choices = [{ key: 'r', word: 'reset', value: true }];
    const wantsReset = await this.deck.ask(new Sheet('Identity', lines, { choices }));
    if (!wantsReset) return;
    const warning = [`The key is destroyed, and with it whatever ${address.host} keeps for you.`];
    if (!(await this.deck.ask(confirmation('Reset the identity?', warning, 'reset')))) return;
    identities.reset(address.host);
    this.deck.messages.say(`${address.host} will see a new key.`);
  }

  private async openInShell(): Promise<void> {
    const page = this.browser?.page;
    const target = page?.link === undefined ? undefined : page.targets[page.link];
    const linked =
      page && (target && !foreignText(target) ? resolveLink(target, page.facts.address) : page.facts.address);
    const check = (text: string): void => {
      if (isCapsule(parseAddress(text)))
        throw new Failure('A capsule has no terminal. An ordinary service is written user@host.');
    };
    // The selected link is not opened directly. It only fills in the field, so that the user confirms it.
    const field = {
      label: 'Service',
      value: linked && !isCapsule(linked) ? shortAddress(linked) : '',
      example: 'ssh user@host',
    };
    const typed = await this.deck.ask(
      prompt('Open a service in a shell', field, check, ['It will see your own keys and config.']),
    );
    if (!typed) return;
    const { host, user, port, command } = parseAddress(typed.text);
    this.deck.openShell({ host, user, port }, { command: command.join(' ') || undefined });
  }
}
