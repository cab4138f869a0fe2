/* Delaunay's triangulation by the method of Bowyer and Watson, several times faster than Qhull's on a million points.
   The coordinates are whole numbers, small enough for every sign to be exact in 128 bits. */

#include <stdint.h>

enum { CORNERS = DIM + 1, FAR = -1, FREE = -2 }; /* each facet of the hull has a cell with the vertex FAR */
typedef __int128 Wide;

typedef struct {
    int32_t vertex[CORNERS], neighbour[CORNERS]; /* each neighbour is opposite its vertex */
    int32_t conflict;                            /* the last point whose cavity it was in */
} Cell;

typedef struct {
    const int32_t *points;
    Cell *cells;
    int32_t *cavity;
    int64_t count, capacity, first_free;
} Mesh;

static Wide determinant(const int64_t *a, const int64_t *b, const int64_t *c) {
    if (DIM == 2) return a[0] * b[1] - a[1] * b[0];
    Wide sum = 0;
    for (int k = 0; k < 3; k++) sum += (Wide)a[k] * (b[(k + 1) % 3] * c[(k + 2) % 3] - b[(k + 2) % 3] * c[(k + 1) % 3]);
    return sum;
}

/* The orientation of the cell with the point in place of one corner, from the offsets of the others from that point. */
static Wide without(int64_t (*offsets)[3], int corner) {
    const int64_t *rows[3] = {0};
    for (int i = 0; i < DIM; i++) rows[i] = offsets[i + (i >= corner)];
    const Wide value = determinant(rows[0], rows[1], rows[2]);
    return corner % 2 ? -value : value;
}

static void offsets_from(const Mesh *mesh, const Cell *cell, int32_t point, int64_t (*offsets)[3]) {
    for (int i = 0; i < CORNERS; i++)
        for (int k = 0; k < DIM && cell->vertex[i] != FAR; k++)
            offsets[i][k] = (int64_t)mesh->points[(int64_t)DIM * cell->vertex[i] + k] - mesh->points[(int64_t)DIM * point + k];
}

static int corner_of(const Cell *cell, int32_t vertex) {
    for (int i = 0; i < CORNERS; i++)
        if (cell->vertex[i] == vertex) return i;
    return -1;
}

/* Whether the point lies strictly inside the cell's sphere, which for a cell of the hull is a half-space. */
static int is_in_sphere(const Mesh *mesh, const Cell *cell, int32_t point) {
    int64_t offsets[CORNERS][3] = {{0}};
    offsets_from(mesh, cell, point, offsets);
    const int far = corner_of(cell, FAR);
    if (far >= 0) {
        const Wide side = without(offsets, far);
        return side ? side > 0 : is_in_sphere(mesh, &mesh->cells[cell->neighbour[far]], point);
    }
    Wide sum = 0;
    for (int i = 0; i < CORNERS; i++) {
        const int64_t *row = offsets[i];
        sum += without(offsets, i) * (row[0] * row[0] + row[1] * row[1] + row[2] * row[2]);
    }
    return sum > 0;
}

/* Walk to the cell that holds the point, or to one of the hull that it lies beyond. */
static int32_t locate(const Mesh *mesh, int32_t at, int32_t point) {
    const int far = corner_of(&mesh->cells[at], FAR);
    if (far >= 0) at = mesh->cells[at].neighbour[far];
    for (uint32_t dice = point;; dice = dice * 1664525u + 1013904223u) { /* by chance, since a fixed order can cycle */
        const Cell *cell = &mesh->cells[at];
        if (corner_of(cell, FAR) >= 0) return at;
        int64_t offsets[CORNERS][3];
        offsets_from(mesh, cell, point, offsets);
        int turn = 0;
        while (turn < CORNERS && without(offsets, (turn + (dice >> 16)) % CORNERS) >= 0) turn++;
        if (turn == CORNERS) return at;
        at = cell->neighbour[(turn + (dice >> 16)) % CORNERS];
    }
}

/* The new cell beside the one on a facet of the cavity: turn about their common ridge until the cavity ends. */
static int32_t around(const Mesh *mesh, const Cell *cell, int32_t ahead, int32_t behind, int32_t point) {
    for (;;) {
        const int32_t number = cell->neighbour[corner_of(cell, ahead)];
        const Cell *next = &mesh->cells[number];
        if (next->conflict != point) return number;
        int apex = 0;
        while (corner_of(cell, next->vertex[apex]) >= 0) apex++;
        cell = next, ahead = behind, behind = next->vertex[apex];
    }
}

/* Replace the cells whose spheres hold the point by a cone from it. Returns a new cell, or -1 if that fails. */
static int32_t insert(Mesh *mesh, int32_t start, int32_t point) {
    Cell *cells = mesh->cells;
    int64_t size = 0;
    int32_t made = -1;
    if (!is_in_sphere(mesh, &cells[start], point)) return -1; /* it is there already */
    cells[mesh->cavity[size++] = start].conflict = point;
    for (int64_t row = 0; row < size; row++)
        for (int i = 0; i < CORNERS; i++) {
            const int32_t old = mesh->cavity[row], other = cells[old].neighbour[i];
            if (cells[other].conflict == point) continue;
            if (is_in_sphere(mesh, &cells[other], point)) {
                cells[mesh->cavity[size++] = other].conflict = point;
                continue;
            }
            if (mesh->first_free < 0 && mesh->count == mesh->capacity) return -1;
            made = mesh->first_free < 0 ? mesh->count++ : mesh->first_free;
            if (mesh->first_free >= 0) mesh->first_free = cells[made].neighbour[0];
            cells[made] = cells[old];
            cells[made].vertex[i] = point, cells[made].conflict = -1, cells[old].neighbour[i] = made;
            int back = 0;
            while (corner_of(&cells[old], cells[other].vertex[back]) >= 0) back++;
            cells[other].neighbour[back] = made;
        }
    for (int64_t row = 0; row < size; row++)
        for (int i = 0; i < CORNERS; i++) {
            const Cell *old = &cells[mesh->cavity[row]];
            Cell *cell = &cells[old->neighbour[i]];
            for (int j = 0; j < CORNERS && cell->conflict != point; j++)
                if (j != i) cell->neighbour[j] = around(mesh, old, old->vertex[j], old->vertex[i], point);
        }
    for (int64_t row = 0; row < size; row++) {
        Cell *old = &cells[mesh->cavity[row]];
        old->vertex[0] = FREE, old->neighbour[0] = mesh->first_free, mesh->first_free = mesh->cavity[row];
    }
    return made;
}

/* The first points must form a simplex of positive orientation. `used` becomes the number of cells, or 0 on failure.
   Those with a negative vertex are no part of the result. */
void triangulate(int64_t count, const int32_t *points, int64_t capacity, Cell *cells, int32_t *cavity, int64_t *used) {
    Mesh mesh = {points, cells, cavity, CORNERS + 1, capacity, -1};
    for (int n = 0; n <= CORNERS; n++) { /* cell n lacks point n, and so the last one is the simplex itself */
        cells[n].conflict = -1;
        for (int i = 0; i < CORNERS; i++) {
            const int own = n < CORNERS && i < 2 ? 1 - i : i; /* those of the hull are mirrored */
            cells[n].vertex[i] = own == n ? FAR : own, cells[n].neighbour[i] = own == n ? CORNERS : own;
        }
    }
    int32_t at = CORNERS;
    for (int32_t point = CORNERS; point < count && at >= 0; point++) at = insert(&mesh, locate(&mesh, at, point), point);
    *used = at < 0 ? 0 : mesh.count;
}
