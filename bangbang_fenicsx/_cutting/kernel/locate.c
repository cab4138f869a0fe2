/* Find the simplex that is nearest to each of many points, in a balanced tree of boxes.
   The trees of DOLFINx and VTK take several times as long for a point, and do not give its shares. */

#include <math.h>
#include <stdint.h>
#include <string.h>

enum { LEAF = 8 };
static const double INSIDE = -1e-10; /* the least share of a point that a simplex holds */

/* Node n holds a range of the simplices, and its children 2n and 2n + 1 hold the halves. */
typedef struct {
    int64_t dim, corners, count;
    const double *points;
    const int32_t *simplices;
    double *boxes; /* for each node, the least coordinates and then the greatest */
} Tree;

typedef struct {
    const double *point;
    int must_hold;
    int64_t simplex;
    double square, shares[4];
} Search;

static const double *vertex(const Tree *tree, int64_t simplex, int corner) {
    return tree->points + tree->dim * tree->simplices[simplex * tree->corners + corner];
}

static void widen(double *box, const double *point, int64_t dim) {
    for (int k = 0; k < dim; k++) {
        if (point[k] < box[k]) box[k] = point[k];
        if (point[k] > box[dim + k]) box[dim + k] = point[k];
    }
}

static const double *enclose(const Tree *tree, int64_t node, int64_t first, int64_t end) {
    const int64_t dim = tree->dim, middle = first + (end - first) / 2;
    double *box = tree->boxes + 2 * dim * node;
    for (int k = 0; k < dim; k++) box[k] = INFINITY, box[dim + k] = -INFINITY;
    for (int half = 0; half < 2 && end - first > LEAF; half++) {
        const double *inner = enclose(tree, 2 * node + half, half ? middle : first, half ? end : middle);
        widen(box, inner, dim), widen(box, inner + dim, dim);
    }
    for (int64_t simplex = first; simplex < end && end - first <= LEAF; simplex++)
        for (int corner = 0; corner < tree->corners; corner++) widen(box, vertex(tree, simplex, corner), dim);
    return box;
}

/* The shares of the point's projection onto the plane of some vertices, by Gram and Schmidt. 0 if they are flat. */
static int project(const double *const *vertices, int count, const double *point, int dim, double *shares) {
    double rows[4][3], squares[3], factors[4][3];
    for (int i = 0; i < count; i++) {
        double before = 0, after = 0;
        const double *tip = i + 1 < count ? vertices[i + 1] : point;
        for (int k = 0; k < dim; k++) rows[i][k] = tip[k] - vertices[0][k], before += rows[i][k] * rows[i][k];
        for (int j = 0; j < i; j++) {
            double product = 0;
            for (int k = 0; k < dim; k++) product += rows[i][k] * rows[j][k];
            factors[i][j] = product / squares[j];
            for (int k = 0; k < dim; k++) rows[i][k] -= factors[i][j] * rows[j][k];
        }
        for (int k = 0; k < dim; k++) after += rows[i][k] * rows[i][k];
        if (i + 1 < count && !((squares[i] = after) > 1e-22 * before)) return 0;
    }
    shares[0] = 1;
    for (int j = count - 2; j >= 0; j--) {
        shares[j + 1] = factors[count - 1][j];
        for (int i = j + 1; i < count - 1; i++) shares[j + 1] -= factors[i][j] * shares[i + 1];
        shares[0] -= shares[j + 1];
    }
    return 1;
}

/* Try the face whose corners are the bits of `face`; and if the point lies beyond it, the faces on that side. */
static void try_face(const Tree *tree, int64_t simplex, int face, Search *search) {
    const double *vertices[4];
    int corners[4], count = 0, beyond = 0;
    double shares[4], square = 0;
    for (int corner = 0; corner < tree->corners; corner++)
        if (face >> corner & 1) corners[count] = corner, vertices[count++] = vertex(tree, simplex, corner);
    const int is_solid = project(vertices, count, search->point, tree->dim, shares);
    for (int i = 0; i < count; i++) beyond |= (!is_solid || shares[i] < INSIDE) << corners[i];
    for (int i = 0; i < count && !search->must_hold; i++)
        if (beyond >> corners[i] & 1) try_face(tree, simplex, face ^ 1 << corners[i], search);
    if (beyond) return;
    for (int k = 0; k < tree->dim && count <= tree->dim; k++) {
        double offset = search->point[k];
        for (int i = 0; i < count; i++) offset -= shares[i] * vertices[i][k];
        square += offset * offset;
    }
    if (square >= search->square) return;
    search->simplex = simplex, search->square = square;
    memset(search->shares, 0, sizeof search->shares);
    for (int i = 0; i < count; i++) search->shares[corners[i]] = shares[i];
}

static double square_to_box(const double *box, const double *point, int64_t dim) {
    double square = 0;
    for (int k = 0; k < dim; k++) {
        const double below = box[k] - point[k], above = point[k] - box[dim + k], gap = below > above ? below : above;
        square += gap > 0 ? gap * gap : 0;
    }
    return square;
}

static int lies_aside(const Tree *tree, int64_t simplex, const double *point) {
    for (int k = 0; k < tree->dim; k++) {
        int below = 1, above = 1;
        for (int corner = 0; corner < tree->corners; corner++)
            below &= point[k] < vertex(tree, simplex, corner)[k], above &= point[k] > vertex(tree, simplex, corner)[k];
        if (below || above) return 1;
    }
    return 0;
}

static void visit(const Tree *tree, int64_t node, int64_t first, int64_t end, Search *search) {
    if (end - first <= LEAF) {
        for (int64_t simplex = first; simplex < end && search->square > 0; simplex++)
            if (!search->must_hold || !lies_aside(tree, simplex, search->point))
                try_face(tree, simplex, (1 << tree->corners) - 1, search);
        return;
    }
    const int64_t dim = tree->dim, ends[3] = {first, first + (end - first) / 2, end};
    const double *boxes = tree->boxes + 4 * dim * node;
    const double *point = search->point;
    const double squares[2] = {square_to_box(boxes, point, dim), square_to_box(boxes + 2 * dim, point, dim)};
    for (int turn = 0, half = squares[1] < squares[0]; turn < 2; turn++, half ^= 1)
        if (squares[half] < search->square) visit(tree, 2 * node + half, ends[half], ends[half + 1], search);
}

/* ---- What Python calls ---- */

void build(const Tree *tree) { enclose(tree, 1, 0, tree->count); }

/* The squared distances come in as how far to look. A point with no simplex that near gets an infinite one. */
void locate(const Tree *tree, int64_t count, const double *points, int64_t *found, double *shares, double *squares) {
    for (int64_t row = 0; row < count; row++) {
        Search search = {points + row * tree->dim, 1, -1, 1e-300, {0}};
        if (tree->corners > tree->dim) visit(tree, 1, 0, tree->count, &search);
        if (search.simplex < 0) {
            search.must_hold = 0, search.square = squares[row];
            visit(tree, 1, 0, tree->count, &search);
        }
        found[row] = search.simplex < 0 ? 0 : search.simplex;
        squares[row] = search.simplex < 0 ? INFINITY : search.square;
        memcpy(shares + row * tree->corners, search.shares, tree->corners * sizeof(double));
    }
}
