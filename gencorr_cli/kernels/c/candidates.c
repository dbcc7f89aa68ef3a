/* Gives the tuples that pass a scan's filter their exact score, and keeps the best. */
#include "candidates.h"

enum { PENDING = 8192 }; /* candidates gathered before they are rescored, best first */
/* Best first raises the floor soonest, but for fewer samples sorting costs more than it saves. */
enum { SORTED_BEYOND = 1000 };
/* Converting to float32 and multiplying may each round up by 6e-8; 1e-6 is well beyond both. */
static const float FLOOR_DOWN = 0.999999f;
/* Above any score, and within float32's range. */
static const double HIGHEST_FLOOR = 1e30;

/* Keeps the best `top` scores in a min-heap; once it is full its root is the floor. */
FAST static void raise_floor(Candidates *found, double score) {
    Scan *scan = found->scan;
    double *heap = found->heap;
    int64_t at = 0;
    if (!heap)
        return;
    if (found->heap_count < scan->top) {
        for (at = found->heap_count++; at && heap[(at - 1) / 2] > score; at = (at - 1) / 2)
            heap[at] = heap[(at - 1) / 2];
    } else {
        for (int64_t child = 1; child < scan->top; at = child, child = 2 * at + 1) {
            child += child + 1 < scan->top && heap[child + 1] < heap[child];
            if (heap[child] >= score)
                break;
            heap[at] = heap[child];
        }
    }
    heap[at] = score;
    if (found->heap_count == scan->top)
        scan->floor = heap[0];
}

FAST static void drop_beaten(Scan *scan) {
    int64_t kept = 0;
    for (int64_t at = 0; at < scan->hit_count; at++)
        if (scan->hits[at].score >= scan->floor)
            scan->hits[kept++] = scan->hits[at];
    scan->hit_count = kept;
}

FAST static void keep(Candidates *found, Hit hit) {
    Scan *scan = found->scan;
    if (scan->hit_count == found->hit_room) {
        drop_beaten(scan);
        if (scan->hit_count >= found->hit_room / 2) {
            const int64_t room = 2 * found->hit_room + 1024;
            Hit *grown = realloc(scan->hits, (size_t)room * sizeof(Hit));
            if (!grown) {
                found->failed = 1;
                return;
            }
            scan->hits = grown, found->hit_room = room;
        }
    }
    scan->hits[scan->hit_count++] = hit;
    raise_floor(found, hit.score);
}

static int highest_first(const void *a, const void *b) {
    const double x = ((const Hit *)a)->score, y = ((const Hit *)b)->score;
    return (x < y) - (x > y);
}

FAST static void rescore_pending(Candidates *found) {
    Scan *scan = found->scan;
    if (scan->floor < 0 || scan->target->samples > SORTED_BEYOND)
        qsort(found->pending, (size_t)found->pending_count, sizeof(Hit), highest_first);
    for (int64_t at = 0; at < found->pending_count && !*scan->stop; at++) {
        Hit hit = found->pending[at];
        if (hit.score < scan->floor)
            continue;
        hit.score = exact_score(scan, hit.prefix, hit.last, found->work);
        scan->rescored++;
        if (hit.score >= scan->floor)
            keep(found, hit);
    }
    found->pending_count = 0;
}

/* The floor as a float32 that is not above it. */
FAST float filter_floor(const Scan *scan) {
    return scan->floor < HIGHEST_FLOOR ? (float)scan->floor * FLOOR_DOWN : (float)HIGHEST_FLOOR;
}

FAST void collect(Candidates *found, const Prefix *prefix, int64_t tile, const float *bounds) {
    const float floor = filter_floor(found->scan);
    for (int k = 0; k < TILE; k++) {
        const int64_t last = tile * TILE + k;
        if (!(bounds[k] < floor) && last >= prefix->first_last && last < found->scan->right->count)
            found->pending[found->pending_count++] =
                (Hit){isnan(bounds[k]) ? INFINITY : bounds[k], prefix->index, (int32_t)last};
    }
    if (found->pending_count >= PENDING)
        rescore_pending(found);
}

void carve_candidates(Arena *arena, Scan *scan, Candidates *found) {
    const Target *target = scan->target;
    const int limited = scan->top > 0 && scan->top <= scan->prefix_count * scan->right->count;
    const int64_t values = (scan->prefix_size + 2) * padded_samples(target);
    *found = (Candidates){.scan = scan};
    found->work = carve(arena, values + target->traits + target->covariates, sizeof(double));
    found->pending = carve(arena, PENDING + TILE, sizeof(Hit));
    found->heap = limited ? carve(arena, scan->top, sizeof(double)) : NULL;
}

FAST int finish_candidates(Candidates *found) {
    rescore_pending(found);
    drop_beaten(found->scan);
    return -found->failed;
}
