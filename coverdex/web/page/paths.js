// Going from a moment of one recording to the same moment of another.
// A path is a shared passage: its track, and pairs of seconds in the query and in that track.

export const SIDES = ["query", "track"];
const STEPS = 100; // a path through a third track keeps only the pairs that all three share

export const passagesOf = (found) => (found.passages.length ? found.passages : [found]).map((passage) => [passage.query_span_s, passage.track_span_s]);

// The best passage comes first. Any other has only its two ends, so its pairs are spread evenly between them.
export function pathsOf(found, track = found) {
  const even = (spans) => Array.from({ length: STEPS + 1 }, (_, step) => spans.map(([start, end]) => start + ((end - start) * step) / STEPS));
  return [found.alignment_s, ...passagesOf(found).map(even)].filter((pairs) => pairs.length).map((pairs) => ({ track, pairs }));
}

// The path that holds a moment of one side, or else the nearest, and the other side's moment on it.
// Outside every path, that is the start of the nearest. Of paths that hold it, the earlier in the list wins.
export function across(paths, side, time) {
  const from = SIDES.indexOf(side);
  const distance = ({ pairs }) => Math.max(pairs[0][from] - time, time - pairs.at(-1)[from], 0);
  const path = paths.reduce((nearest, other) => (distance(other) < distance(nearest) ? other : nearest));
  const next = path.pairs.findIndex((pair) => pair[from] > time);
  if (next <= 0) return { path, at: path.pairs[0][1 - from], isShared: false };
  const [before, after] = [path.pairs[next - 1], path.pairs[next]];
  const share = (time - before[from]) / (after[from] - before[from]);
  return { path, at: before[1 - from] + share * (after[1 - from] - before[1 - from]), isShared: true };
}

// By track id, the paths from one track to each other of its work. Each of the work's links reaches one more track.
export function pathsFrom(track, work) {
  const members = Object.fromEntries(work.recordings.flat().map((member) => [member.track_id, member]));
  const reached = {};
  for (const link of work.links) {
    const isForward = link.track_id === track.track_id || link.track_id in reached;
    const [near, far] = isForward ? [link.track_id, link.other_track_id] : [link.other_track_id, link.track_id];
    const step = pathsOf(link, members[far]).map((path) => (isForward ? path : { ...path, pairs: path.pairs.map(([query, other]) => [other, query]) }));
    const extended = ({ pairs }) => pairs.flatMap(([start, middle]) => [across(step, "query", middle)].filter((end) => end.isShared).map((end) => [start, end.at]));
    const paths = near === track.track_id ? step : reached[near].map((path) => ({ track: members[far], pairs: extended(path) }));
    reached[far] = paths.filter(({ pairs }) => pairs.length > 1);
  }
  return reached;
}
