import type { ReactNode } from 'react';
import { formatSize } from '../../base/format';
import { head } from '../../base/width';
import { shortAddress } from '../../capsule/address';
import { progressBar } from '../../files/progress';
import { Region } from '../screen/regions';
import { useKeymap } from '../widgets/context';
import { dim, plainText, type StyledText, styled } from '../widgets/line';
import { EmptyState, Panel } from '../widgets/panel';
import { Rows } from '../widgets/text';
import type { Loading } from './browser';
import type { CapsuleModel, PageModel } from './model';

/** A link's target is cut before Ink gets it, since Ink would measure all of a huge one in every frame. */
const MAX_TARGET_COLUMNS = 500;

function loadingLine({ address, bytes, total, retryAt = 0 }: Loading): StyledText {
  const wait = Math.ceil((retryAt - Date.now()) / 1000);
  let amount = 'loading…';
  if (total) amount = `${progressBar(bytes / total, 10)} ${formatSize(bytes)} of ${formatSize(total)}`;
  else if (bytes > 0) amount = formatSize(bytes);
  return [
    styled('warn', wait > 0 ? `busy, trying again in ${wait} s` : amount),
    dim(`  esc cancels  ${shortAddress(address)}`),
  ];
}

function identityNote(page: PageModel | undefined, isPrivate: boolean): StyledText {
  const identity = page?.facts.identity;
  let key = '';
  if (identity)
    key = `${identity.kind === 'throwaway' ? 'throwaway ' : ''}key ${identity.fingerprint.slice(7, 15)}`;
  else if (page) key = 'your own keys';
  return [
    styled('alarm', isPrivate ? ' PRIVATE ' : ''),
    isPrivate && key ? ' ' : '',
    styled(identity ? 'dim' : 'warn', key),
  ];
}

function pageLines({ visible, link: chosen, top, found }: PageModel): StyledText[] {
  return visible.map(({ line, link }, row): StyledText => {
    const isChosen = link !== undefined && link === chosen;
    return isChosen || top + row === found
      ? [styled(isChosen ? 'selected' : 'marked', plainText(line))]
      : line;
  });
}

const positionOf = ({ length, visible, top }: PageModel): string =>
  length > visible.length ? `${Math.floor(((top + visible.length) / length) * 100)}%` : '';

function NoPage({ firstBookmark }: Pick<CapsuleModel, 'firstBookmark'>): ReactNode {
  const keymap = useKeymap();
  return (
    <EmptyState
      text="A capsule is a public site that is reached over SSH. Each one sees a key made for it alone."
      keys={[
        [keymap.keyFor('capsule', 'open'), 'open an address'],
        [
          keymap.keyFor('capsule', 'bookmarks'),
          firstBookmark ? `bookmarks, such as ${firstBookmark}` : 'bookmarks',
        ],
        [keymap.keyFor('capsule', 'history'), 'history'],
      ]}
    />
  );
}

export function CapsuleView({
  page,
  loading,
  isPrivate,
  firstBookmark,
  onResize,
  onClick,
}: CapsuleModel): ReactNode {
  const target = page?.link === undefined ? '' : (page.targets[page.link]?.split('\n')[0] ?? '');
  return (
    <Panel
      title={[styled('bold', page ? shortAddress(page.facts.address) : 'Capsule')]}
      note={identityNote(page, isPrivate)}
      status={loading ? loadingLine(loading) : [dim(head(target, MAX_TARGET_COLUMNS))]}
      count={[dim(page ? positionOf(page) : '')]}
      paddingX={page ? 1 : 0}
      flexGrow={1}
      onClick={onClick}
      isFocused
    >
      {page ? (
        <Region flexGrow={1} flexBasis={0} flexDirection="column" onLayout={onResize}>
          <Rows rows={pageLines(page)} first={page.top} />
        </Region>
      ) : (
        <NoPage firstBookmark={firstBookmark} />
      )}
    </Panel>
  );
}
