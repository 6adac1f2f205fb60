// The program behind the facts in `sample`:
//
//   javac -d classes Zoo.java && jar cf zoo.jar -C classes . && ./extract.py sample Zoo zoo.jar

public class Zoo {
    interface Animal { Object food(); }
    static class Cat implements Animal { public Object food() { return new Fish(); } }
    static class Cow implements Animal { public Object food() { return new Hay(); } }
    static class Owl implements Animal { public Object food() { return new Object(); } }
    static class Fish {}
    static class Hay {}
    static class Cage { Animal inside; }

    static Object leftover;

    public static void main(String[] arguments) {
        Cage cage = new Cage();
        cage.inside = new Cat();
        Animal[] all = { cage.inside, new Cow() };
        leftover = all[0].food();
        Fish fish = (Fish) leftover;
    }
}
