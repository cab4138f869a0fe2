/* Split a simplex where an affine function is zero. The compiler is given its dimension, DIM, from 0 to 3.
 *
 * With k vertices below zero and l at or above it, the lower part is combinatorially the product of a (k-1)- and an
 * l-simplex, and the monotone paths through a k x (l+1) grid triangulate it. Each step of a path brings in one new
 * vertex, so a piece's volume is a product of edge ratios: nothing cancels, however thin the piece.
 */

#include <math.h>
#include <stdint.h>
#include <string.h>

enum { CORNERS = DIM + 1, MOST_PATHS = 3 };

/* A simplex inside a parent. A piece of an interface leaves its last corner unused. */
typedef struct {
    double at[CORNERS][CORNERS]; /* the barycentric coordinates of each corner */
    double size;                 /* the measure, over the parent's */
} Piece;

/* The corners of a piece in the order of a function's values there; the first `negatives` are below zero. */
typedef struct {
    int order[CORNERS], negatives;
} Ranking;

static Piece whole_simplex(void) {
    Piece piece = {.size = 1};
    for (int i = 0; i < CORNERS; i++) piece.at[i][i] = 1;
    return piece;
}

static inline double dot(const double *first, const double *second, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += first[i] * second[i];
    return sum;
}

/* An affine function at a piece's corners, from its values at the parent's vertices. */
static inline void interpolate(const Piece *piece, const double *values, double *result) {
    for (int i = 0; i < CORNERS; i++) result[i] = dot(piece->at[i], values, CORNERS);
}

static inline void find_range(const double *values, double *low, double *high) {
    *low = *high = values[0];
    for (int i = 1; i < CORNERS; i++) {
        *low = values[i] < *low ? values[i] : *low;
        *high = values[i] > *high ? values[i] : *high;
    }
}

static Ranking rank_corners(const double *values) {
    Ranking ranking = {.negatives = 0};
    for (int i = 0; i < CORNERS; i++) {
        int place = i;
        for (; place && values[ranking.order[place - 1]] > values[i]; place--)
            ranking.order[place] = ranking.order[place - 1];
        ranking.order[place] = i;
        ranking.negatives += values[i] < 0;
    }
    return ranking;
}

/* Write the piece of each monotone path that has a size, and return their number.
 *
 * Grid point (i, 0) is near corner i, and (i, j) is the zero on the edge from there to far corner j - 1.
 */
static int staircases(const Piece *piece, const double *values, const int *near, int rows, const int *far,
                      int first_column, Piece *result) {
    const int columns = CORNERS - rows + 1, steps = DIM - first_column;
    double point[CORNERS][CORNERS + 1][CORNERS], near_share[CORNERS][CORNERS + 1], far_share[CORNERS][CORNERS + 1];
    for (int i = 0; i < rows; i++) {
        const double *start = piece->at[near[i]];
        memcpy(point[i][0], start, sizeof point[i][0]);
        near_share[i][0] = 1;
        for (int j = 1; j < columns; j++) {
            const double *end = piece->at[far[j - 1]], rise = values[far[j - 1]] - values[near[i]];
            near_share[i][j] = fabs(values[far[j - 1]] / rise);
            far_share[i][j] = fabs(values[near[i]] / rise);
            for (int k = 0; k < CORNERS; k++) point[i][j][k] = near_share[i][j] * start[k] + far_share[i][j] * end[k];
        }
    }
    static const int ones_in[8] = {0, 1, 1, 2, 1, 2, 2, 3};
    int count = 0;
    for (int downs = 0; downs < 1 << steps; downs++) { /* bit s tells whether step s goes down or right */
        if (ones_in[downs] != rows - 1) continue;
        Piece *path = &result[count];
        int row = 0, column = first_column;
        path->size = piece->size;
        memcpy(path->at[0], point[row][column], sizeof path->at[0]);
        for (int step = 0; step < steps; step++) {
            path->size *= downs >> step & 1 ? near_share[++row][column] : far_share[row][++column];
            memcpy(path->at[step + 1], point[row][column], sizeof path->at[0]);
        }
        count += path->size > 0;
    }
    return count;
}

/* The parts of a piece below zero, or else above it. The values at its corners must have both signs. */
static int side_pieces(const Piece *piece, const double *values, const Ranking *ranking, int below, Piece *result) {
    const int *negative = ranking->order, *rest = ranking->order + ranking->negatives;
    return below ? staircases(piece, values, negative, ranking->negatives, rest, 0, result)
                 : staircases(piece, values, rest, CORNERS - ranking->negatives, negative, 0, result);
}

/* The zero set, whose size is its measure over |gradient|. Some values must be negative, and some not. */
static int interface_pieces(const Piece *piece, const double *values, const Ranking *ranking, Piece *result) {
    const int *negative = ranking->order, *rest = ranking->order + ranking->negatives;
    const int count = staircases(piece, values, negative, ranking->negatives, rest, 1, result);
    for (int i = 0; i < count; i++) result[i].size *= DIM / (values[rest[0]] - values[negative[0]]);
    return count;
}
